"""The follower's optimum at any price, by either engine, started from the nearest one known."""

from collections.abc import Sequence

import numpy as np

from rpd.errors import SolveError
from rpd.follower.known_optima import KnownOptima
from rpd.follower.rating_screen import RatingScreen
from rpd.grid.topology import BASE_MVA
from rpd.model import problems
from rpd.model.ipopt import COLD, LAST_RESORT, NEXT, WARM, Attempt, Ipopt, from_optimum
from rpd.model.optimum import Optimum
from rpd.model.path import Path, Point
from rpd.model.problems import Basis, Block
from rpd.model.user_model import pose
from rpd.settings import Settings
from rpd_numba.jit import Flags, Floats

# A price of zero is solved at this share of the energy price: that gives the limit from above.
LOWEST_PRICE_RATIO = 1e-6
_DISTANT_PRICE_RATIO = 1e-3
# With fewer variables, every price is solved in full.
_WORTH_ROUGH_POINTS = 2000
_AGREEMENT_MW = 1e-3


class Optimiser:
    """One follower problem. A new price changes only its objective."""

    def __init__(
        self, basis: Basis, sells: Flags, blocks: Sequence[Block], settings: Settings
    ) -> None:
        self._sells, self._blocks, self._settings = sells, blocks, settings
        self._reference_price = settings.reference_price
        self._screen = RatingScreen(basis)
        self._build()

    def _build(self) -> None:
        basis, settings = self._screen.basis, self._settings
        self.posed = pose(
            lambda own: problems.follower(basis, self._sells, [*self._blocks, *own]),
            basis,
            settings,
        )
        self.nlp, self.named_units = self.posed.nlp, self.posed.named_units
        self._priced = np.append(self.nlp.x["ΔQ up"], self.nlp.x["ΔQ down"])
        self._ipopt = Ipopt(self.nlp, settings.ipopt_options, self.posed.extend)
        # The path engine cannot see a user's non-linear additions.
        self.path = Path(self.nlp) if settings.engine == "path" and not self.posed.extend else None
        self._optima = KnownOptima()
        self._may_be_rough = settings.step is None and len(self.nlp.start) >= _WORTH_ROUGH_POINTS

    def optimum(self, price: float) -> Floats:
        """The solution at `price`."""
        point = self.estimate(price)
        return self.estimate(price, price).x if point.is_rough else point.x

    def estimate(self, price: float, origin: float | None = None) -> Point:
        """The solution at `price`, from that at `origin`. An infinite origin means from Q0.

        With no origin it may be rough. Solving it from itself then finishes it.
        """
        known = self._optima.get(price)
        if origin is None and known:
            return known
        cost = self._cost(price)
        if origin is None:
            near, guess = self._optima.start_for(price, cost)
        else:
            near, guess = self._optima.nearest(origin), None
        roughly = origin is None and self._may_be_rough
        point = self._by_path(self.path, cost, near, guess, roughly) if self.path else None
        point = point or self._by_ipopt(price, cost, self._attempts(price, near, guess))
        if known and not (known.is_rough and origin == price) and cost @ known.x <= cost @ point.x:
            return known
        return self._kept(price, point) or self.estimate(price)

    def marginal(self, price: float) -> Optimum:
        """The solution at `price`, with its multipliers."""
        x, point = self.optimum(price), self._optima[price]
        multiplier = self.path.multipliers(point) if self.path else point.z[len(x) :]
        return Optimum(self._screen.basis, self.nlp, point.cost, x, multiplier)

    def confirm(self, price: float) -> bool:
        """Whether the optimum at `price` stands up to a second test. If not, a better one is kept.

        IPOPT is the judge if that test fails, or if the user has options for it.
        """
        optimum = self.marginal(price)
        x, cost = optimum.x, optimum.cost
        if self.path is None or (
            optimum.passes_kkt_test(self.path.system.tolerance) and not self._settings.ipopt_options
        ):
            return True
        exact = from_optimum(x, self.path.largest_term(self._optima[price]))
        point = self._by_ipopt(price, cost, [exact, (x, WARM), (x, COLD), (x, LAST_RESORT)])
        if cost @ (x - point.x) * BASE_MVA <= _AGREEMENT_MW:
            return True
        self._kept(price, point)
        return False

    def _cost(self, price: float) -> Floats:
        cost = self.nlp.cost.copy()
        cost[self._priced] = max(price / self._reference_price, LOWEST_PRICE_RATIO)
        return cost

    def _by_path(
        self, path: Path, cost: Floats, near: Point | None, guess: Floats | None, roughly: bool
    ) -> Point | None:
        is_unfinished = near and near.is_rough and np.array_equal(near.cost, cost)
        moved = near and (near if is_unfinished else path.move(near, cost, guess, roughly))
        # The exit price is told by a hundredth of a MVAr, which is far below a rough point's error.
        near_exit = 1 + self._settings.exit_mvar / BASE_MVA
        if moved and moved.is_rough and (is_unfinished or moved.x[self._priced].sum() < near_exit):
            moved = path.finish(moved)
        if near is None or moved is None:
            return path.find_best(self.nlp.start, cost)
        # Optima that tie at the first price may differ at a distant second, so Q0 gets a say too.
        if len(self._optima) == 1 and np.abs(cost - near.cost).max() > _DISTANT_PRICE_RATIO:
            return path.find_best(self.nlp.start, cost, moved)
        return moved

    def _attempts(self, price: float, near: Point | None, guess: Floats | None) -> list[Attempt]:
        start = self.nlp.start
        attempts = []
        if guess is not None and not self.path:
            attempts.append(((guess + self._optima.bend_towards(price))[: len(start)], NEXT))
        attempts += [(near.x, WARM)] if near else []
        return [*attempts, (start, COLD), (start, LAST_RESORT)]

    def _by_ipopt(self, price: float, cost: Floats, attempts: list[Attempt]) -> Point:
        solution = self._ipopt.first_to_converge(cost, attempts)
        if not solution.converged:
            raise SolveError(
                f"{self._screen.basis.grid.case.name}: IPOPT found no optimum at price {price:g} "
                f"from {len(attempts)} starts ({solution.status}). Check any constraints and IPOPT "
                "options of your own, or try the other engine"
            )
        if self.path:
            return self.path.adopt(solution.x, solution.multiplier, cost)
        return Point(solution.x, np.append(solution.x, solution.multiplier), cost)

    def _kept(self, price: float, point: Point) -> Point | None:
        """None if the point breaks a rating that was left out. The model then has that too."""
        if not self._screen.passes(self.nlp, point.x):
            self._build()
            return None
        self._optima.keep(price, point)
        return point
