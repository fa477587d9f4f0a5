"""One purchase's outages; with `secure`, those that get worse join its follower as linear cuts.

The true power flow judges every round, so the linearisation can cost savings, but not safety.
"""

from functools import cache, cached_property, partial

import numpy as np

from rpd.errors import name_list
from rpd.follower.dispatch import Dispatch
from rpd.follower.purchase import Purchase
from rpd.follower.start import Start
from rpd.options.devices.purchase import devices_of
from rpd.options.devices.switchgear import Devices
from rpd.options.interface import Advance, Objection
from rpd.options.outages.aftermath import listed_outages, outage_names
from rpd.options.outages.comparison import Comparison, largest_of_each
from rpd.options.outages.cuts import Cut, Cuts, Offender
from rpd.options.outages.limits import OutageLimits
from rpd.options.outages.scan import Scan, joined, scan
from rpd.settings import Settings
from rpd_numba.jit import Ints

_MOST_CUTS_A_ROUND = 100
# Each cut slows the follower. Past this many, those that do not bind are dropped.
_FEW_CUTS = 30


class Security:
    """The outages of one start. It remembers scans, but nothing that changes an answer."""

    def __init__(self, start: Start, settings: Settings, advance: Advance) -> None:
        self._unchanged = Dispatch(start, start.grid, start.state)
        self._limits = OutageLimits.of(start.grid, settings)
        self._outages = listed_outages(start.grid, settings)
        self._scan = partial(scan, limits=self._limits, advance=advance)
        self._passed: tuple[Dispatch, Comparison] | None = None

    def compared(self, dispatch: Dispatch) -> Comparison:
        """Every outage, with the start's value of each limit that the dispatch breaks."""
        # Where no outage is worse, the start passes those limits too, so its scan holds them.
        if self._passed and self._passed[0] is dispatch:
            return self._passed[1]
        after = self._scan(dispatch, self._outages)
        before = self._scan(self._unchanged, self._outages, also=after.keys)
        return Comparison(self._limits, before, after)

    def objection(self, purchase: Purchase, dispatch: Dispatch) -> Objection | None:
        """The outages that the dispatch makes worse, and the purchase's cuts with new ones."""
        old = next((it for it in purchase.blocks if isinstance(it, Cuts)), Cuts([]))
        # All outages are tried only once the earlier offenders pass.
        parts, last, ever = [], old.last_offenders, old.offenders
        groups = last, np.setdiff1d(ever, last), np.setdiff1d(self._outages, ever)
        for outages in filter(len, groups):
            parts.append(self._scan(dispatch, outages))
            comparison = Comparison(self._limits, self._before, joined(parts))
            if len(worse := comparison.after.outages[comparison.worse]):
                break
        else:
            self._passed = dispatch, comparison
            return None
        names = outage_names(dispatch.grid)
        reason = (
            "no secure set points were found. These outages are still worse than at the start: "
            f"{name_list(names[k] for k in worse)}. Leave them out of outages, or turn secure off"
        )
        if not (new := self._new_cuts(comparison, dispatch, devices_of(purchase))):
            return Objection(reason, None)
        # A cut that was needed at another price stays, so that two prices cannot take turns.
        price = None if dispatch.optimum is None else float(dispatch.optimum.cost.sum())
        lasting = old.lasting if price == old.price else frozenset(old.cuts)
        kept = old.cuts
        if len(kept) > _FEW_CUTS:
            kept = [cut for cut in kept if cut in lasting or cut.binds(dispatch)]
        return Objection(reason, Cuts(kept + new, worse, np.union1d(ever, worse), price, lasting))

    @cached_property
    def _before(self) -> Scan:
        return self._scan(self._unchanged, self._outages)

    def _new_cuts(self, comparison: Comparison, dispatch: Dispatch, devices: Devices) -> list[Cut]:
        """One for each collapse, and one for each limit, from the outage that harms it most."""
        after = comparison.after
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
