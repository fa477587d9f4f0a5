"""One purchase's outages; with `secure`, those that get worse join its follower as linear cuts.

The true power flow judges every round, so the linearisation can cost savings, but not safety. The
limits are not convex, so a cut made at one point may forbid too much at the next. Where the power
flow shows that, the cut is made anew.
"""

from collections import Counter, deque
from dataclasses import replace
from functools import cache, cached_property, partial, reduce

import numpy as np

from rpd.errors import name_list
from rpd.market.devices.purchase import devices_of
from rpd.market.devices.switchgear import Devices
from rpd.market.follower.dispatch import Dispatch
from rpd.market.follower.purchase import Purchase
from rpd.market.interface import Advance, Objection
from rpd.market.security.aftermath import listed_outages, outage_names
from rpd.market.security.comparison import Comparison, largest_of_each
from rpd.market.security.cuts import Cut, Cuts, Offender
from rpd.market.security.limits import OutageLimits
from rpd.market.security.scan import Scan, joined, scan
from rpd.market.start.start import Start
from rpd.settings import Settings
from rpd_numba.jit import Floats, Ints

_NONE = np.empty(0, np.int64)
_MOST_CUTS_A_ROUND = 100
# Each cut slows the follower. Past this many, those that do not bind are dropped.
_FEW_CUTS = 60
_MOST_WITHDRAWALS, _MANY_REPEATS = 3, 2
# Cuts that bind for nothing are let stand if they cost less than this share of the savings.
_NEGLIGIBLE_WASTE = 2e-3
# So many outages are tried before all the others. That takes about as long as one more round.
_SUSPECTS = 200
_FEW_OFFENDERS, _MANY_OFFENDERS = 20, 40


class Security:
    """The outages of one start. It remembers scans, but nothing that changes an answer."""

    def __init__(self, start: Start, settings: Settings, advance: Advance) -> None:
        self._unchanged = Dispatch(start, start.grid, start.state)
        self._limits = OutageLimits.of(start.grid, settings)
        self._outages = listed_outages(start.grid, settings)
        self._scan = partial(scan, limits=self._limits, advance=advance)
        self._passed: deque[tuple[Floats, Comparison]] = deque(maxlen=4)

    def compared(self, dispatch: Dispatch) -> Comparison:
        """Every outage, with the start's value of each limit that the dispatch breaks."""
        # Where no outage is worse, the start passes those limits too, so its scan holds them.
        if comparison := self._known_to_pass(dispatch):
            rest = np.setdiff1d(self._outages, comparison.after.outages)
            parts = [self._scan(dispatch, rest)] if len(rest) else []
            return replace(comparison, after=joined([comparison.after, *parts]))
        after = self._scan(dispatch, self._outages)
        before = self._scan(self._unchanged, self._outages, also=after.keys)
        return Comparison(self._limits, before, after)

    def _known_to_pass(self, dispatch: Dispatch) -> Comparison | None:
        same = (it for known, it in self._passed if np.array_equal(known, dispatch.state.vm))
        return next(same, None)

    def objection(self, purchase: Purchase, dispatch: Dispatch, is_draft: bool) -> Objection | None:
        """If an outage is worse, or a cut binds for nothing: the purchase's cuts, mended."""
        # A baseline is the start itself, or has passed before it became one.
        if dispatch is purchase.baseline or dispatch.state is self._unchanged.state:
            return None
        if self._known_to_pass(dispatch) or not len(self._judged):
            return None
        old = next((it for it in purchase.blocks if isinstance(it, Cuts)), Cuts([]))
        revocable = [cut for cut in old.cuts if old.withdrawn[cut.key] < _MOST_WITHDRAWALS]
        binding = [cut for cut in revocable if cut.binds(dispatch)]
        keys = np.unique(np.array([cut.key for cut in binding if cut.key is not None], np.int64))
        parts: list[Scan] = []
        *likely, others = self._groups(old, keys // len(self._limits), dispatch)
        for outages in filter(len, likely if is_draft else [*likely, others]):
            parts.append(self._scan(dispatch, outages, also=_NONE if parts else keys))
            comparison = Comparison(self._limits, self._before, joined(parts))
            waste = _waste(old, binding, comparison, dispatch)
            worse = comparison.after.outages[comparison.worse]
            # With many cuts, the last few outages take most rounds and little of the savings.
            is_lenient = is_draft and len(others) and len(old.cuts) > _FEW_CUTS
            is_wasteful = sum(waste.values()) > _NEGLIGIBLE_WASTE
            if len(worse) > _FEW_OFFENDERS if is_lenient else len(worse) or is_wasteful:
                break
        else:
            if len(comparison.after.outages) == len(self._judged):
                self._passed.append((dispatch.state.vm, comparison))
            return None
        names = outage_names(dispatch.grid)
        reason = (
            "no secure set points were found. These outages are still worse than at the start: "
            f"{name_list(names[k] for k in worse)}. Leave them out of outages, or turn secure off"
        )
        new = self._new_cuts(comparison, dispatch, devices_of(purchase), old, list(waste))
        # A unit at a reactive limit can give one limit two quite different slopes. Either may do,
        # but both together leave no room, so a turned cut makes way for the next.
        renewed = {cut.key for cut in new} - {None}
        turned = [cut for cut in revocable if cut.is_turned and cut.key in renewed]
        idle = [it for it in old.cuts if not (it.binds(dispatch) or old.withdrawn[it.key])]
        gone = {*waste, *turned, *(idle if len(old.cuts) > _FEW_CUTS else ())}
        cuts = [cut for cut in old.cuts if cut not in gone] + new
        withdrawn = old.withdrawn + Counter({cut.key for cut in gone})
        block = Cuts(cuts, worse, np.union1d(old.offenders, comparison.nearly_worse), withdrawn)
        return Objection(reason, block if new else None)

    def _groups(self, old: Cuts, binding: Ints, dispatch: Dispatch) -> list[Ints]:
        """The outages in the order tried: each group only once those before it have passed."""
        if len(self._judged) <= _SUSPECTS:
            return [self._judged, _NONE]
        last = np.union1d(old.last_offenders, binding)
        likely = reduce(
            np.union1d, [old.offenders, last, self._suspects(dispatch), self._upsetting]
        )
        likely = np.intersect1d(likely, self._judged)
        # While many outages are worse, more are about to be. The last few need many rounds.
        first = likely if len(old.last_offenders) > _MANY_OFFENDERS else last
        return [first, np.setdiff1d(likely, first), np.setdiff1d(self._judged, likely)]

    def _suspects(self, dispatch: Dispatch) -> Ints:
        """The outages that would harm most, if each moved all values as it does at the start."""
        before, limits = self._before, self._limits
        moved = (_values(dispatch) - _values(self._unchanged))[limits.reads]
        known = np.flatnonzero(np.isfinite(before.highest))
        growth = (np.minimum(before.highest, 0) + limits.side * moved)[known] / limits.bound[known]
        ranked = before.harshest[known[np.argsort(-growth, kind="stable")]]
        return _first_of(ranked)

    @cached_property
    def _upsetting(self) -> Ints:
        """The outages that do most to break a limit at the start. No rise is allowed there."""
        limits = self._limits
        outage, limit = np.divmod(self._before.keys, len(limits))
        intact = limits.excess(_values(self._unchanged), limit)
        upset = (self._before.excess - intact) / limits.bound[limit]
        return _first_of(outage[np.argsort(-upset, kind="stable")])

    @cached_property
    def _judged(self) -> Ints:
        """An outage that has no power flow at the start cannot get worse."""
        return self._outages[self._before.solved]

    @cached_property
    def _before(self) -> Scan:
        return self._scan(self._unchanged, self._outages)

    def _new_cuts(
        self,
        comparison: Comparison,
        dispatch: Dispatch,
        devices: Devices,
        old: Cuts,
        loose: list[Cut],
    ) -> list[Cut]:
        """Against each collapse, for each limit's worst outage, and in place of the `loose`."""
        after = comparison.after
        offender = cache(partial(Offender, dispatch, limits=self._limits, devices=devices))
        collapsing = after.outages[comparison.collapses][:_MOST_CUTS_A_ROUND]
        cuts = [offender(outage).against_collapse() for outage in collapsing]
        broken = after.keys[_worst_breaches(comparison)][: _MOST_CUTS_A_ROUND - len(cuts)]
        keys = np.append(broken, np.unique(np.array([cut.key for cut in loose], np.int64)))
        # Overshooting saves rounds and costs savings, so it is for when each round is slow.
        repeats = Counter(cut.key for cut in old.cuts if len(old.cuts) > _FEW_CUTS)
        for key, at_start in zip(
            keys.tolist(), np.fmax(self._before.excess_at(keys), 0), strict=True
        ):
            outage, limit = divmod(key, len(self._limits))
            cuts.append(offender(outage).against(limit, at_start, repeats[key] >= _MANY_REPEATS))
        return list(filter(None, cuts))


def _first_of(ranked: Ints) -> Ints:
    return ranked[np.sort(np.unique(ranked, return_index=True)[1])[:_SUSPECTS]]


def _values(dispatch: Dispatch) -> Floats:
    """Voltages and flows with no outage, in the order of an aftermath's."""
    flows = dispatch.grid.network.branch_power(dispatch.state.vm, dispatch.state.va)
    return np.append(dispatch.state.vm, np.abs(flows).max(axis=0))


def _waste(
    block: Cuts, binding: list[Cut], comparison: Comparison, dispatch: Dispatch
) -> dict[Cut, float]:
    """The cuts that bind while their limits have room, and the share of the savings that costs."""
    optimum, limits = dispatch.optimum, comparison.limits
    if not binding or optimum is None:
        return {}
    growth = dict(zip(comparison.after.keys.tolist(), comparison.growth.tolist(), strict=True))
    forces = dict(zip(block.cuts, optimum.multiplier[optimum.nlp.rows["cuts"]], strict=True))
    savings, waste = abs(optimum.cost @ optimum.x), {}
    for cut in binding:
        if cut.key is None:
            continue
        limit = cut.key % len(limits)
        if (room := -growth[cut.key]) > limits.tolerance[limit]:
            waste[cut] = abs(forces[cut]) * room * limits.scale[limit] / cut.scale / savings
    return {cut: share for cut, share in waste.items() if share > _NEGLIGIBLE_WASTE / 10}


def _worst_breaches(comparison: Comparison) -> Ints:
    """Each limit's most grown breach, the most severe first."""
    grown = np.flatnonzero(comparison.has_grown & ~comparison.collapses[comparison.row])
    severity = comparison.growth / comparison.limits.bound[comparison.limit]
    worst = grown[largest_of_each(comparison.limit[grown], severity[grown])]
    return worst[np.argsort(-severity[worst], kind="stable")]
