"""Units, loads, shunts, and the exchanges at the grid's borders."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from rpd.case import Load, Shunt, Unit
from rpd.case.elements import Curve
from rpd.formats.draft import if_positive
from rpd.formats.notes import Note
from rpd.formats.powsybl.buses import Buses, End
from rpd.formats.powsybl.network import Row, known, limit

_NOTES = {
    "static_var_compensators": Note.SVC,
    "lcc_converter_stations": Note.HVDC,
    "inverters": Note.INVERTER,
    "boundary_lines": Note.BOUNDARY_LINE,
}
_NO_DEMAND = ("EnergySource", "EquivalentInjection")
_NEIGHBOURS = ("ExternalNetworkInjection", "EquivalentInjection")
_MOST_SECTIONS = 10_000


@dataclass(frozen=True)
class Origin:
    """An element's row in one of PowSyBl's tables, and the bus whose voltage it holds, if any."""

    table: str
    row: Row
    holds: str | None = None


class Injections:
    """Adds them to the draft, and remembers where each came from.

    `is_solved` says whether the buses' voltages are the file's own.
    """

    def __init__(self, buses: Buses, borders: Mapping[str, End], is_solved: bool) -> None:
        self.buses, self._dialect, self._draft = buses, buses.dialect, buses.draft
        self.network = network = self._dialect.network
        self.origins: dict[str, Origin] = {}
        # For each shunt, its MW + j MVAr at 1 p.u. by the count of sections, and its own count.
        self.sections: dict[str, list[complex]] = {}
        self.counts: dict[str, int] = {}
        # The shunts that are a part of another device, and its id.
        self.beside: dict[str, str] = {}
        self._curves = defaultdict(list)
        for point in network.rows("reactive_capability_curve_points"):
            self._curves[point["id"]].append((point["p"], point["min_q"], point["max_q"]))
        for row in network.rows("generators"):
            self._add_generator(row)
        for row in network.rows("loads"):
            is_demand = row.get("CGMES.originalClass") not in _NO_DEMAND
            self.add_load(
                Origin("loads", row),
                self._dialect.stated(row["id"], row["p0"], row["q0"]),
                scalable=is_demand,
            )
            self._draft.loads[-1] = self._with_laws(self._draft.loads[-1], row["id"], is_solved)
        self._add_shunts()
        self._add_exchanges(borders)
        for row in network.rows("bus_breaker_view_buses"):
            if drawn := complex(known(row["fictitious_p0"], 0), known(row["fictitious_q0"], 0)):
                bus = buses.of_point[row["id"]]
                self._draft.add_fixed_injection(
                    f"{bus}-fictitious", bus, drawn, True, Note.FICTITIOUS_POWER
                )

    def add_load(
        self,
        origin: Origin,
        drawn: complex,
        *,
        name: str | None = None,
        end: End | None = None,
        scalable: bool = False,
    ) -> None:
        name, end = self._claim(origin, name), end or self.buses.end(origin.row)
        p_mw, q_mvar = self._set_points(name, end, drawn.real, drawn.imag)
        self._draft.loads.append(
            Load(
                name, end.bus, p_mw=p_mw, q_mvar=q_mvar, scalable=scalable, in_service=end.connected
            )
        )
        if end.connected and origin.table in _NOTES:
            self._draft.note(_NOTES[origin.table], name)

    def _with_laws(self, load: Load, uid: str, is_solved: bool) -> Load:
        p_law, q_law = self._dialect.laws(uid)
        if not (p_law or q_law):
            return load
        taken_at_pu = self.buses.by_name[load.bus].vm_pu if is_solved else 1.0
        return replace(load, p_law=p_law, q_law=q_law, taken_at_pu=taken_at_pu)

    def _add_generator(self, row: Row) -> None:
        end, regulates = self.buses.end(row), row["voltage_regulator_on"]
        kind = row.get("CGMES.originalClass")
        drawn = self._dialect.stated(row["id"], -row["target_p"], -row["target_q"])
        if kind == "EquivalentInjection" and not regulates:
            self.add_load(Origin("generators", row), drawn)
            return
        row = row | {"target_p": -drawn.real, "target_q": -drawn.imag}
        held = self.held_bus(row) if regulates else None
        q = row["target_q"]
        if held:  # the stored output is newer than its target
            q = known(-row["q"], q, 0)
        elif regulates:
            q = known(q, -row["q"], 0)
            row = row | {"target_q": q}
        name = self.add_unit(Origin("generators", row, held), complex(row["target_p"], q))
        if regulates and not held:
            self._draft.note(Note.OPEN_REGULATED_TERMINAL, name)
        if held and end.connected and kind in _NEIGHBOURS:
            self.buses.update(end.bus, border=True)

    def _curve(self, name: str, row: Row) -> Curve:
        points = tuple(sorted(self._curves.get(row["id"], ())))
        if all(limit(value) is not None for point in points for value in point) and all(
            low <= high for _, low, high in points
        ):
            return points
        self._draft.note(Note.FAULTY_CURVE, name)
        return ()

    def add_unit(
        self,
        origin: Origin,
        output: complex,
        name: str | None = None,
        end: End | None = None,
        **fields: Any,
    ) -> str:
        """`fields` win over the row's. `Regulation` gives it any remote target."""
        name, row, held = self._claim(origin, name), origin.row, origin.holds
        end = end or self.buses.end(row)
        given: dict[str, Any] = {
            "q_min_mvar": limit(known(row.get("min_q_at_target_p"), row.get("min_q"))),
            "q_max_mvar": limit(known(row.get("max_q_at_target_p"), row.get("max_q"))),
            "q_curve": self._curve(name, row),
            "mbase_mva": if_positive(row.get("rated_s")),
        }
        given["p_mw"], given["q_mvar"] = self._set_points(name, end, output.real, output.imag)
        if "kind" not in fields:
            given |= {"p_min_mw": limit(row["min_p"]), "p_max_mw": limit(row["max_p"])}
        if held:
            v_set, kv = row["target_v"] / end.kv, self.buses.kv(held)
            if self.buses.node_of(held) != self.buses.node_of(end.bus):
                v_set = known(row["local_target_v"] / end.kv, self.buses.by_name[end.bus].vm_pu)
            given["v_set_pu"] = v_set if end.connected else if_positive(v_set)
            given["slope_pu_per_mvar"] = abs(self._dialect.slope(row)) / kv
            given |= self.buses.allowed_targets(row["id"], held)
        self._draft.units.append(Unit(name, end.bus, in_service=end.connected, **given | fields))
        return name

    def _add_shunts(self) -> None:
        linear = self.network.by_id("linear_shunt_compensator_sections")
        tables = defaultdict(list)
        for step in self.network.rows("non_linear_shunt_compensator_sections"):
            tables[step["id"]].append(complex(step["g"], step["b"]))
        for row in self.network.rows("shunt_compensators"):
            end, regulates = self.buses.end(row), row["voltage_regulator_on"]
            control = self.buses.band_control(row, row["id"], end.bus) if regulates else {}
            held = control.get("regulated_bus")
            name, siemens = self._claim(Origin("shunt_compensators", row, held)), tables[row["id"]]
            if step := linear.get(row["id"], {}):
                each = complex(known(step["g_per_section"], 0), step["b_per_section"])
                most = min(row["max_section_count"], _MOST_SECTIONS)
                siemens = [each * count for count in range(1, most + 1)]
            self.sections[name] = sections = [0j, *(y * end.kv**2 for y in siemens)]
            count = known(row["solved_section_count"] if regulates else None, row["section_count"])
            # Some solvers leave a stale count in their solution. The stored Q tells.
            b_mvar = -row["q"] / self.buses.by_name[end.bus].vm_pu ** 2
            set_count = known(row["section_count"], -1)
            if 0 <= set_count < len(sections) and math.isclose(
                sections[int(set_count)].imag, b_mvar, rel_tol=1e-3
            ):
                count = set_count
            if not 0 <= count < len(sections):
                count = self._set_points(name, end, math.nan, 0)[0]
            self.counts[name] = int(count)
            steps = sorted({mva.imag + 0.0 for mva in sections})
            is_switched = len(steps) > 2 or (len(steps) == 2 and regulates)
            self._draft.shunts.append(
                Shunt(
                    name,
                    end.bus,
                    g_mw=sections[int(count)].real,
                    b_mvar=sections[int(count)].imag,
                    steps_mvar=tuple(steps) if is_switched else (),
                    in_service=end.connected,
                    is_load=any(mva.real for mva in sections),
                    **(control if is_switched else {}),
                )
            )

    def _add_exchanges(self, borders: Mapping[str, End]) -> None:
        generation = self.network.by_id("boundary_lines_generation")
        for row in self.network.rows("boundary_lines"):
            if row["id"] not in borders:
                continue
            names, end = self._dialect.border(row), borders[row["id"]]
            # The exchange of a paired line stands for the neighbour, who is in the file.
            end = End(end.bus, end.kv, end.connected and not row["paired"])
            drawn = complex(known(row["p0"], 0), known(row["q0"], 0))
            if names.exchange and (drawn or not row["paired"]):
                self.add_load(Origin("boundary_lines", row), drawn, name=names.exchange, end=end)
            unit = generation.get(row["id"])
            if unit and (unit["target_p"] or unit["target_q"] or unit["voltage_regulator_on"]):
                held = end.bus if unit["voltage_regulator_on"] else None
                q = known(unit["target_q"], 0) if held else unit["target_q"]
                origin = Origin("boundary_lines_generation", unit, held)
                name = self.add_unit(origin, complex(unit["target_p"], q), names.generation, end)
                if end.connected:
                    self._draft.note(Note.BOUNDARY_GENERATION, name)

    def held_bus(self, row: Row) -> str | None:
        """None if the device is connected, and the terminal that it regulates is not."""
        end = self.buses.end(row)
        if is_remote(row):
            return self.buses.of_point[row["regulated_bus_breaker_bus_id"]]
        return None if end.connected and row["bus_id"] and not row["regulated_bus_id"] else end.bus

    def _claim(self, origin: Origin, name: str | None = None) -> str:
        name = self._draft.claim(name or self._dialect.name(origin.row["id"]))
        self.origins[name] = origin
        return name

    def _set_points(self, name: str, end: End, p: float, q: float) -> tuple[float, float]:
        if end.connected and math.isnan(p + q):
            self._draft.problems.append(f"{name!r} is in service with no set point; give it one")
        return known(p, 0), known(q, 0)


def is_remote(row: Row) -> bool:
    return row["regulated_bus_id"] not in ("", row["bus_id"])
