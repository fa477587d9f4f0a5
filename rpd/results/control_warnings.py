"""Warnings that the grid's own regulators, limits or loads may undo the answer."""

from collections.abc import Iterator

import numpy as np

from rpd.errors import name_list
from rpd.grid.topology import BASE_MVA, column
from rpd.market.follower.dispatch import Dispatch, sellers
from rpd.results.instructions import has_new_target
from rpd.results.record import ResultRecord

_NAMED = 5
# Files write a limit of this many MVAr or more where they have none.
_PLACEHOLDER_MVAR = 9000
# A unit that stores this much Q can give some, whatever its limits say.
_STORED_MVAR = 1.0
_MUCH_OF_SAVINGS = 0.25
_GIVE_LIMITS = "Give q_min_mvar and q_max_mvar, a curve or a machine's rating in a unit table."

# A warning's kind, its size and its text.
Found = tuple[str, float, str]


def control_warnings(record: ResultRecord, dispatch: Dispatch) -> Iterator[Found]:
    yield from _missing_limits(dispatch)
    yield from _moved_targets(record, dispatch)
    yield from _load_response(record)


def _missing_limits(dispatch: Dispatch) -> Iterator[Found]:
    fleet, grid = dispatch.start.given.fleet, dispatch.grid
    takes_part, names = fleet.participates & ~fleet.is_wind, np.array(fleet.names)
    is_zero = takes_part & (fleet.q_min == 0) & (fleet.q_max == 0)
    looks_missing = is_zero & (np.abs(fleet.q) * BASE_MVA >= _STORED_MVAR)
    if fleet.regulates.any() and is_zero[fleet.regulates].all():
        looks_missing |= fleet.regulates
    if count := int(looks_missing.sum()):
        text = (
            f"The Q limits of {name_list(names[looks_missing], _NAMED)} look missing: they are 0 "
            f"and 0, though the case has them regulate or give Q. {_GIVE_LIMITS}"
        )
        yield "q limits:zero", count, text
    q = dispatch.state.q * BASE_MVA
    limit = np.abs(np.where(q > 0, fleet.q_max, fleet.q_min)) * BASE_MVA
    unbounded = sellers(dispatch.start) & ~fleet.is_rotor & (limit >= _PLACEHOLDER_MVAR)
    if unbounded.any():
        units = grid.topology.live(grid.case.units)
        sizes = [column(units, it, 0.0) for it in ("rating_mva", "p_max_mw", "p_mw", "q_mvar")]
        size = np.abs([*sizes, dispatch.start.state.q * BASE_MVA, dispatch.state.p * BASE_MVA])
        size = np.where(size < _PLACEHOLDER_MVAR, size, 0).max(axis=0)
        if len(beyond := np.flatnonzero(unbounded & (np.abs(q) > size + _STORED_MVAR))):
            listed = name_list((f"{names[k]} ({q[k]:,.0f} MVAr)" for k in beyond), _NAMED)
            text = (
                f"Q limits look missing, so the answer asks more than their size of {listed}. "
                + _GIVE_LIMITS
            )
            yield "q limits:none", len(beyond), text


def _moved_targets(record: ResultRecord, dispatch: Dispatch) -> Iterator[Found]:
    fleet = dispatch.grid.fleet
    if fleet.participates.all():
        return
    moved = has_new_target(record.instructions)[: len(fleet)] & ~fleet.participates
    if count := int(moved.sum()):
        text = (
            "Units that do not take part are given a new voltage target, and the answer fails if "
            f"they keep their own: {name_list(np.array(fleet.names)[moved], _NAMED)}. "
            "non_sellers='hold-voltage' leaves them at their own."
        )
        yield "targets", count, text


def _load_response(record: ResultRecord) -> Iterator[Found]:
    if (study := record.studies.get("load_response")) is None:
        return
    if not study.numbers:
        yield "loads", 0, study.summary
        return
    promised, real = study.numbers["savings_promised"], study.numbers["savings"]
    if promised - real > max(_MUCH_OF_SAVINGS * promised, 0.01):
        text = (
            f"Loads that follow their voltage take the savings from {promised:z,.2f} to "
            f"{real:z,.2f} {record.settings.currency}/h, unless tap changers below the grid "
            "restore them."
        )
        yield "loads", promised - real, text
