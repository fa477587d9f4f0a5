"""One purchase's outages; with `secure`, those that get worse join its follower as linear cuts.

The true power flow judges every round, so the linearisation can cost savings, but not safety.
"""

from functools import cache, cached_property, partial

import numpy as np

from rpd.errors import SolveError, name_list
from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.options.devices.purchase import devices_of
from rpd.options.interface import Advance
from rpd.options.outages.aftermath import listed_outages, outage_names
from rpd.options.outages.comparison import Comparison, largest_of_each
from rpd.options.outages.cuts import Cut, Cuts, Offender
from rpd.options.outages.limits import OutageLimits
from rpd.options.outages.scan import Scan, joined, scan
from rpd_numba.jit import Ints

MOST_ROUNDS = 40
_MOST_CUTS_A_ROUND = 100
# Each cut slows the follower. Past this many, those that do not bind are dropped.
_FEW_CUTS = 30


class Security:
    def __init__(self, purchase: Purchase, advance: Advance) -> None:
        start = purchase.start
        self._purchase, self._rounds = purchase, 0
        self._unchanged = Dispatch(start, start.grid, start.state)
        self._limits = OutageLimits.of(start.grid, purchase.settings)
        self._outages = listed_outages(start.grid, purchase.settings)
        self._scan = partial(scan, limits=self._limits, advance=advance)
        # The outages that were worse last time, and at any time. All are tried once these pass.
        self._last = self._ever = self._outages[:0]
        # A cut that bound at secure set points stays, so that two prices cannot take turns.
        self._cuts: list[Cut] = []
        self._lasting: set[Cut] = set()
        self._passed: tuple[Dispatch, Comparison] | None = None

    def compared(self, dispatch: Dispatch) -> Comparison:
        """Every outage, with the start's value of each limit that the dispatch breaks."""
        # Where no outage is worse, the start passes those limits too, so its scan holds them.
        if self._passed and self._passed[0] is dispatch:
            return self._passed[1]
        after = self._scan(dispatch, self._outages)
        before = self._scan(self._unchanged, self._outages, also=after.keys)
        return Comparison(self._limits, before, after)

    def tightened(self, dispatch: Dispatch) -> bool:
        """Whether the dispatch makes an outage worse, so that the follower has got new cuts."""
        parts, last, ever = [], self._last, self._ever
        groups = last, np.setdiff1d(ever, last), np.setdiff1d(self._outages, ever)
        for outages in filter(len, groups):
            parts.append(self._scan(dispatch, outages))
            comparison = Comparison(self._limits, self._before, joined(parts))
            if len(worse := comparison.after.outages[comparison.worse]):
                break
        else:
            self._rounds, self._passed = 0, (dispatch, comparison)
            self._lasting.update(cut for cut in self._cuts if cut.binds(dispatch))
            return False
        cuts = self._new_cuts(comparison, dispatch) if self._rounds < MOST_ROUNDS else []
        if not cuts:
            names = outage_names(dispatch.grid)
            raise SolveError(
                f"{dispatch.grid.case.name}: no secure set points were found. After "
                f"{self._rounds} rounds of cuts, these outages are still worse than at the "
                f"start: {name_list(names[k] for k in worse)}. Leave them out of outages, or turn "
                "secure off"
            )
        self._rounds += 1
        self._last, self._ever = worse, np.union1d(ever, worse)
        if len(self._cuts) > _FEW_CUTS:
            self._cuts = [cut for cut in self._cuts if cut in self._lasting or cut.binds(dispatch)]
        self._cuts = self._cuts + cuts
        purchase = self._purchase
        purchase.blocks = tuple(it for it in purchase.blocks if not isinstance(it, Cuts))
        purchase.add(Cuts(self._cuts))
        return True

    @cached_property
    def _before(self) -> Scan:
        return self._scan(self._unchanged, self._outages)

    def _new_cuts(self, comparison: Comparison, dispatch: Dispatch) -> list[Cut]:
        """One for each collapse, and one for each limit, from the outage that harms it most."""
        after, devices = comparison.after, devices_of(self._purchase)
        offender = cache(partial(Offender, dispatch, limits=self._limits, devices=devices))
        collapsing = after.outages[comparison.collapses][:_MOST_CUTS_A_ROUND]
        cuts = [offender(outage).against_collapse() for outage in collapsing]
        keys = after.keys[_worst_breaches(comparison)][: _MOST_CUTS_A_ROUND - len(cuts)]
        for key, at_start in zip(keys, np.fmax(self._before.excess_at(keys), 0), strict=True):
            outage, limit = divmod(key, len(self._limits))
            cuts.append(offender(outage).against(limit, at_start))
        return list(filter(None, cuts))


def _worst_breaches(comparison: Comparison) -> Ints:
    """Each limit's most grown breach, the most severe first."""
    grown = np.flatnonzero(comparison.has_grown & ~comparison.collapses[comparison.row])
    severity = comparison.growth / comparison.limits.bound[comparison.limit]
    worst = grown[largest_of_each(comparison.limit[grown], severity[grown])]
    return worst[np.argsort(-severity[worst], kind="stable")]
