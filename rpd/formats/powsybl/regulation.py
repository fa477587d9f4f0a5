"""Which units regulate something other than their own bus, and how they share the Q for it."""

import math
from collections import defaultdict
from dataclasses import replace

from rpd.case import Case, Unit
from rpd.case.elements import Sharing
from rpd.formats.draft import if_positive
from rpd.formats.notes import Note
from rpd.formats.powsybl.branches import Branches
from rpd.formats.powsybl.dialect import Terminal, Zone
from rpd.formats.powsybl.injections import Injections
from rpd.formats.settling import at_rest, flow_tap

# PowSyBl takes targets and ranges of Q outside these for errors in the data.
_PLAUSIBLE_PU = (0.8, 1.2)
_PLAUSIBLE_MVAR = (1.0, 10_000.0)


class Regulation:
    """Gives the draft's units their controls, and remembers which regulators work together."""

    def __init__(self, injections: Injections, branches: Branches) -> None:
        self._buses, self._origins, self._branches = injections.buses, injections.origins, branches
        self._dialect, draft = self._buses.dialect, self._buses.draft
        given = injections.network.extension("coordinatedReactiveControl")
        self._percents = {row["generator_id"]: if_positive(row["q_percent"]) for row in given}
        self._units = {unit.name: unit for unit in draft.units}
        # Each regulator's own node, and the regulators by the node or terminal that they watch.
        self.node: dict[str, str] = {}
        self.groups: dict[str | Terminal, list[str]] = defaultdict(list)
        # For each unit under secondary voltage control, its zone and that zone's pilot bus.
        self.zones: dict[str, tuple[Zone, str]] = {}
        for zone in self._dialect.zones:
            self._add_zone(zone)
        for unit in draft.units:
            if unit.in_service and unit.name not in self.zones:
                self._add(unit)
        self._join_remote_fellows()
        for watched, group in self.groups.items():
            if any(self.node[name] != watched for name in group):
                self._add_shares(group)
        draft.units = [*self._units.values()]
        self._watch_taps()

    def keys(self, group: list[str]) -> dict[str, float]:
        """PowSyBl shares Q by the file's percentages, else by the ranges of Q, else equally."""
        percents = {name: self._percents.get(self._origins[name].row["id"]) or 0 for name in group}
        if all(percents.values()):
            return percents
        keys = {name: self._widest_range(name) for name in group}
        if not all(_PLAUSIBLE_MVAR[0] <= mvar <= _PLAUSIBLE_MVAR[1] for mvar in keys.values()):
            keys = dict.fromkeys(group, 1.0)
        return {name: 100 * key / sum(keys.values()) for name, key in keys.items()}

    def with_flow_taps_at_rest(self, case: Case) -> Case:
        branches, found, controls = self._branches, {}, []
        running = {it.name: it for it in case.branches if it.in_service}
        for taps in (branches.taps, branches.shifters):
            for name, tap in taps.items():
                aim = self._dialect.flow_control(tap.row, tap) if name in running else None
                if aim and aim.quantity != "i" and aim.terminal and branches.end_at(aim.terminal):
                    watched, end = branches.terminals[aim.terminal]
                    column = {"p": "p_{}_mw", "q": "q_{}_mvar"}[aim.quantity]
                    column, numbers = column.format(("from", "to")[end]), sorted(tap.steps)
                    steps = [tap.at_step(running[name], it) for it in numbers]
                    band = if_positive(tap.row["target_deadband"]) or 0.0
                    position, found[name] = numbers.index(tap.position), (taps, numbers)
                    controls.append(flow_tap(steps, position, (watched, column), aim.target, band))
        case, moved = at_rest(case, controls)
        for name, at in moved.items():
            taps, numbers = found[name]
            taps[name] = replace(taps[name], settled=numbers[round(at)])
        return case

    def _add(self, unit: Unit) -> None:
        origin, node = self._origins[unit.name], self._buses.node_of(unit.bus)
        watched: str | Terminal | None = None
        if unit.standby_pu:
            return
        if origin.holds:
            watched = self._buses.node_of(origin.holds)
        elif origin.table == "generators":
            watched = self._add_flow_control(unit)
        if unit.slope_pu_per_mvar:  # which takes the place of a share
            if watched != node:
                self._aim(unit.name)
        elif watched:
            self.node[unit.name] = node
            self.groups[watched].append(unit.name)

    def _add_zone(self, zone: Zone) -> None:
        """PowSyBl moves the units' own targets until all are equally far up their ranges."""
        buses = self._buses
        found = (buses.of_point.get(uid) or buses.at((uid, "")) for uid in zone.pilots)
        pilot = next(filter(None, found), None)
        for name, origin in self._origins.items():
            unit = self._units.get(name)
            if (
                pilot
                and unit
                and unit.in_service
                and origin.holds
                and origin.row["id"] in zone.units
            ):
                self.zones[name], target = (zone, pilot), zone.target_kv / buses.kv(pilot)
                self._units[name] = replace(
                    unit, regulated_bus=pilot, target_pu=target, q_sharing="range"
                )

    def _watch_taps(self) -> None:
        """A limiter of current is a rating. A flow that cannot be told is no target to set."""
        branches, draft = self._branches, self._buses.draft
        number = {branch.name: k for k, branch in enumerate(draft.branches)}
        ids = {origin.row["id"] for origin in self._origins.values()}
        for name, tap in [*branches.taps.items(), *branches.shifters.items()]:
            control = self._dialect.flow_control(tap.row, tap)
            if not (
                control and name in number and (own := draft.branches[number[name]]).in_service
            ):
                continue
            place = branches.end_at(control.terminal) if control.terminal else None
            if place and control.quantity == "i" and control.target > 0:
                branch = draft.branches[k := number[place[0]]]
                most = math.sqrt(3) * self._buses.kv(place[1]) * control.target / 1e3
                if most < (branch.rating_mva or math.inf):
                    after = branch.rating_b_mva or branch.rating_mva
                    draft.branches[k] = replace(
                        branch, rating_mva=most, rates_current=True, rating_b_mva=after
                    )
            elif not (control.terminal and (place or control.terminal[0] in ids)):
                draft.hold(name, own.from_bus, own.to_bus)

    def _join_remote_fellows(self) -> None:
        """One node's Q can hold only one thing, so all its units follow the first remote one."""
        aims: dict[str, str | Terminal] = {}
        for watched, group in self.groups.items():
            for name in group:
                if self.node[name] != watched:
                    aims.setdefault(self.node[name], watched)
        for node, watched in aims.items():
            for name in [*self.groups[node]]:
                if self.node[name] == node:
                    self.groups[node].remove(name)
                    self.groups[watched].append(name)

    def _add_flow_control(self, unit: Unit) -> Terminal | None:
        control = self._dialect.flow_control(self._origins[unit.name].row)
        if control is None:
            return None
        place = control.terminal and self._branches.end_at(control.terminal)
        if not place or control.quantity != "q":
            self._buses.draft.note(Note.UNMODELLED_CONTROL, unit.name)
            self._buses.draft.hold(unit.name, place[1] if place else unit.bus)
            self._units[unit.name] = replace(unit, participates=False)
            return None
        self._units[unit.name] = replace(
            unit, regulated_branch=place[0], regulated_bus=place[1], target_mvar=control.target
        )
        return control.terminal

    def _add_shares(self, group: list[str]) -> None:
        """Only a generator has a place for a share."""
        are_generators = all(self._origins[name].table == "generators" for name in group)
        is_free = len(group) == 1 or (are_generators and self._dialect.writes_shares)
        for name, key in self.keys(group).items():
            if self._aim(name):
                sharing: Sharing = "free" if is_free else "fixed"
                self._units[name] = replace(self._units[name], q_share_pct=key, q_sharing=sharing)

    def _aim(self, name: str) -> bool:
        """Give a unit its target at the bus that it holds. False if that cannot be meant."""
        if held := self._origins[name].holds:
            target = self._origins[name].row["target_v"] / self._buses.kv(held)
            if not _PLAUSIBLE_PU[0] <= target <= _PLAUSIBLE_PU[1]:
                self._buses.draft.note(Note.IMPLAUSIBLE_TARGET, name)
                return False
            self._units[name] = replace(self._units[name], regulated_bus=held, target_pu=target)
        return True

    def _widest_range(self, name: str) -> float:
        unit = self._units[name]
        if unit.q_curve:
            return max(high - low for _, low, high in unit.q_curve)
        low, high = unit.q_min_mvar, unit.q_max_mvar
        return math.inf if low is None or high is None else high - low
