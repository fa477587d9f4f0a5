"""Which units regulate something other than their own bus, and how they share the Q for it."""

from collections import defaultdict
from dataclasses import replace

from rpd.case import Load, Unit
from rpd.formats.draft import if_positive
from rpd.formats.notes import Note
from rpd.formats.powsybl.branches import Branches
from rpd.formats.powsybl.dialect import Terminal
from rpd.formats.powsybl.injections import Injections
from rpd.formats.powsybl.network import known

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
        for element in list[Unit | Load]([*draft.units, *draft.loads]):
            if element.in_service and element.name in self._origins:
                self._add(element.name, element.bus)
        self._join_remote_fellows()
        for watched, group in self.groups.items():
            if any(self.node[name] != watched for name in group if name in self._units):
                self._add_shares(group)
        draft.units = [*self._units.values()]

    def keys(self, group: list[str]) -> dict[str, float]:
        """PowSyBl shares Q by the file's percentages, else by the ranges of Q, else equally."""
        percents = {name: self._percents.get(self._origins[name].row["id"]) or 0 for name in group}
        if all(percents.values()):
            return percents
        keys = {name: self._widest_range(name) for name in group}
        if not all(_PLAUSIBLE_MVAR[0] <= mvar <= _PLAUSIBLE_MVAR[1] for mvar in keys.values()):
            keys = dict.fromkeys(group, 1.0)
        return {name: 100 * key / sum(keys.values()) for name, key in keys.items()}

    def _add(self, name: str, bus: str) -> None:
        origin = self._origins[name]
        watched: str | Terminal | None = None
        if origin.holds:
            watched = self._buses.node_of(origin.holds)
        elif origin.table == "generators" and name in self._units:
            watched = self._add_flow_control(self._units[name])
        if watched:
            self.node[name] = self._buses.node_of(bus)
            self.groups[watched].append(name)

    def _join_remote_fellows(self) -> None:
        """One node's Q can hold only one thing, so all its units follow the first remote one."""
        aims: dict[str, str | Terminal] = {}
        for watched, group in self.groups.items():
            for name in group:
                if name in self._units and self.node[name] != watched:
                    aims.setdefault(self.node[name], watched)
        for node, watched in aims.items():
            for name in [it for it in self.groups[node] if it in self._units]:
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
            return None
        self._units[unit.name] = replace(
            unit, regulated_branch=place[0], regulated_bus=place[1], target_mvar=control.target
        )
        return control.terminal

    def _add_shares(self, group: list[str]) -> None:
        for name, key in self.keys(group).items():
            unit, origin = self._units.get(name), self._origins[name]
            if unit and origin.holds:
                target = origin.row["target_v"] / self._buses.kv(origin.holds)
                if not _PLAUSIBLE_PU[0] <= target <= _PLAUSIBLE_PU[1]:
                    self._buses.draft.note(Note.IMPLAUSIBLE_TARGET, name)
                    continue
                unit = replace(unit, regulated_bus=origin.holds, target_pu=target)
            if unit:
                self._units[name] = replace(unit, q_share_pct=key)

    def _widest_range(self, name: str) -> float:
        row, unit = self._origins[name].row, self._units.get(name)
        if unit and unit.q_curve:
            return max(high - low for _, low, high in unit.q_curve)
        if "b_max" in row:
            kv = self._buses.end(row).kv
            return float(row["b_max"] - row["b_min"]) * kv**2
        return known(row.get("max_q_at_target_p"), 0) - known(row.get("min_q_at_target_p"), 0)
