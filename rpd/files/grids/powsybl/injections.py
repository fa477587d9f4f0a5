"""Units, loads, shunts, and the devices that become fixed injections."""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass

from rpd.case import Load, Shunt, Unit
from rpd.files.grids.draft import if_positive
from rpd.files.grids.powsybl.buses import Buses, End
from rpd.files.grids.powsybl.network import Network, Row, known, limit

_NOTES = {
    "batteries": "Storage units are fixed injections",
    "static_var_compensators": "Static var compensators are fixed injections",
    "vsc_converter_stations": "HVDC ends are fixed injections",
    "lcc_converter_stations": "HVDC ends are fixed injections",
    "inverters": "Inverters are fixed injections",
    "boundary_lines": "Boundary lines end in a fixed exchange",
}
_NO_DEMAND = ("EnergySource", "EquivalentInjection")
_MOST_SECTIONS = 10_000


@dataclass(frozen=True)
class Origin:
    """An element's row in one of PowSyBl's tables, and the bus whose voltage it holds, if any."""

    table: str
    row: Row
    holds: str | None = None


def needs_solution(network: Network) -> bool:
    """Whether a control is at work whose effect a case takes from a solution."""
    rows = network.rows
    return any(
        [
            *(row["regulating"] for row in rows("static_var_compensators")),
            *(row["voltage_regulator_on"] for row in rows("vsc_converter_stations")),
            *(row["voltage_regulator_on"] and _is_remote(row) for row in rows("generators")),
            *(row["voltage_regulator_on"] for row in network.extension("voltageRegulation")),
            *(row["enabled"] for row in network.extension("hvdcAngleDroopActivePowerControl")),
        ]
    )


class Injections:
    """Adds them to the draft, and remembers where each came from."""

    def __init__(self, buses: Buses, borders: Mapping[str, End]) -> None:
        self.buses, self._dialect, self._draft = buses, buses.dialect, buses.draft
        self._network = network = self._dialect.network
        self.origins: dict[str, Origin] = {}
        # For each shunt, its MW + j MVAr at 1 p.u. by the number of sections that are on.
        self.sections: dict[str, list[complex]] = {}
        for row in network.rows("generators"):
            self._add_generator(row)
        for row in network.rows("loads"):
            is_demand = row.get("CGMES.originalClass") not in _NO_DEMAND
            self.add_load(Origin("loads", row), complex(row["p0"], row["q0"]), scalable=is_demand)
        self._add_shunts()
        self._add_exchanges(borders)
        self._add_hvdc()
        self._add_compensators_and_batteries()
        for row in network.rows("bus_breaker_view_buses"):
            if drawn := complex(known(row["fictitious_p0"], 0), known(row["fictitious_q0"], 0)):
                bus = buses.of_point[row["id"]]
                note = "The fictitious power at a bus is a fixed injection"
                self._draft.add_fixed_injection(f"{bus}-fictitious", bus, drawn, True, note)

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

    def _add_generator(self, row: Row) -> None:
        end, regulates = self.buses.end(row), row["voltage_regulator_on"]
        is_equivalent = row.get("CGMES.originalClass") == "EquivalentInjection"
        if is_equivalent and not regulates:
            self.add_load(Origin("generators", row), -complex(row["target_p"], row["target_q"]))
            return
        name = self._claim(Origin("generators", row, self._held_bus(row) if regulates else None))
        v_set = row["target_v"] / end.kv if regulates else None
        if regulates and _is_remote(row):
            stored = self.buses.by_name[end.bus].vm_pu
            v_set = known(row["equivalent_local_target_v"] / end.kv, stored)
            if end.connected:
                note = "Units that regulate a remote bus hold their own bus's stored voltage"
                self._draft.note(note, name)
        if row["reactive_limits_kind"] == "CURVE" and end.connected:
            self._draft.note("Capability curves became Q limits at the stored P", name)
        self._add_unit(name, end, row, v_set, -row["q"])

    def _add_unit(self, name: str, end: End, row: Row, v_set: float | None, q: float) -> None:
        """`q` is the stored output, which for a unit that regulates is newer than its target."""
        q = row["target_q"] if v_set is None else known(q, row["target_q"], 0)
        p_mw, q_mvar = self._set_points(name, end, row["target_p"], q)
        self._draft.units.append(
            Unit(
                name,
                end.bus,
                p_mw=p_mw,
                q_mvar=q_mvar,
                v_set_pu=v_set if end.connected else if_positive(v_set),
                p_min_mw=limit(row["min_p"]),
                p_max_mw=limit(row["max_p"]),
                q_min_mvar=limit(row.get("min_q_at_target_p", math.nan)),
                q_max_mvar=limit(row.get("max_q_at_target_p", math.nan)),
                mbase_mva=if_positive(row.get("rated_s")),
                in_service=end.connected,
            )
        )

    def _add_shunts(self) -> None:
        linear = self._network.by_id("linear_shunt_compensator_sections")
        tables = defaultdict(list)
        for step in self._network.rows("non_linear_shunt_compensator_sections"):
            tables[step["id"]].append(complex(step["g"], step["b"]))
        for row in self._network.rows("shunt_compensators"):
            end, regulates = self.buses.end(row), row["voltage_regulation_on"]
            held = self.buses.of_merged.get(row["regulating_bus_id"]) if regulates else None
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
                    is_load=bool(row.get("CGMES.isEquivalentShunt")),
                )
            )

    def _add_exchanges(self, borders: Mapping[str, End]) -> None:
        generation = self._network.by_id("boundary_lines_generation")
        for row in self._network.rows("boundary_lines"):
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
                v_set = unit["target_v"] / end.kv if unit["voltage_regulator_on"] else None
                origin = Origin("boundary_lines_generation", unit, end.bus if v_set else None)
                self._add_unit(self._claim(origin, names.generation), end, unit, v_set, math.nan)

    def _add_hvdc(self) -> None:
        stations = {
            row["id"]: Origin(
                table, row, self._held_bus(row) if row.get("voltage_regulator_on") else None
            )
            for table in ("vsc_converter_stations", "lcc_converter_stations")
            for row in self._network.rows(table)
        }
        droops = self._network.extension("hvdcAngleDroopActivePowerControl")
        follows_angle = {row["id"] for row in droops if row["enabled"]}
        for line in self._network.rows("hvdc_lines"):
            pair = [stations.pop(line[f"converter_station{side}_id"]) for side in "12"]
            rows = [origin.row for origin in pair]
            powers = _hvdc_powers(line, *rows)
            if line["id"] in follows_angle:
                powers = [known(row["p"], p) for row, p in zip(rows, powers, strict=True)]
            if not all(self.buses.end(row).connected for row in rows):
                powers = [0.0, 0.0]
            for origin, p, side in zip(pair, powers, ("from", "to"), strict=True):
                self._add_converter(origin, p, f"{self._dialect.name(line['id'])}-{side}")
        for origin in stations.values():
            self._add_converter(origin, 0.0, None)

    def _add_converter(self, origin: Origin, p: float, name: str | None) -> None:
        row = origin.row
        if "power_factor" in row:
            q = abs(p) * math.tan(math.acos(min(abs(row["power_factor"]), 1.0)))
        else:
            q = self._stored_q(origin) if row["voltage_regulator_on"] else -row["target_q"]
        self.add_load(origin, complex(p, q), name=name)

    def _add_compensators_and_batteries(self) -> None:
        for row in self._network.rows("static_var_compensators"):
            holds_voltage = row["regulating"] and row["regulation_mode"] == "VOLTAGE"
            held = self._held_bus(row) if holds_voltage else None
            origin = Origin("static_var_compensators", row, held)
            q = (
                row["target_q"]
                if row["regulating"]
                else known(self._dialect.stated_q(row["id"]), 0)
            )
            self.add_load(origin, complex(0, self._stored_q(origin) if holds_voltage else q))
        controls = self._network.extension("voltageRegulation")
        regulating = {row["id"] for row in controls if row["voltage_regulator_on"]}
        for row in self._network.rows("batteries"):
            held = self.buses.end(row).bus if row["id"] in regulating else None
            origin = Origin("batteries", row, held)
            q = self._stored_q(origin) if held else -row["target_q"]
            self.add_load(origin, complex(-row["target_p"], q))

    def _stored_q(self, origin: Origin) -> float:
        q = known(origin.row["q"], self._dialect.stated_q(origin.row["id"]))
        if math.isnan(q) and self.buses.end(origin.row).connected:
            note = "Devices that regulate voltage give no Q, as the file stores none"
            self._draft.note(note, self._dialect.name(origin.row["id"]))
        return known(q, 0)

    def _held_bus(self, row: Row) -> str:
        remote = self.buses.of_merged.get(row["regulated_bus_id"]) if _is_remote(row) else None
        return remote or self.buses.end(row).bus

    def _claim(self, origin: Origin, name: str | None = None) -> str:
        name = self._draft.claim(name or self._dialect.name(origin.row["id"]))
        self.origins[name] = origin
        return name

    def _set_points(self, name: str, end: End, p: float, q: float) -> tuple[float, float]:
        if end.connected and math.isnan(p + q):
            self._draft.problems.append(f"{name!r} is in service with no set point; give it one")
        return known(p, 0), known(q, 0)


def _is_remote(row: Row) -> bool:
    return row["regulated_bus_id"] not in ("", row["bus_id"])


def _hvdc_powers(line: Row, first: Row, second: Row) -> list[float]:
    """What each station draws. The set point is the rectifier's, on its AC side."""
    is_forward = line["converters_mode"] == "SIDE_1_RECTIFIER_SIDE_2_INVERTER"
    rectifier, inverter = (first, second) if is_forward else (second, first)
    sent = line["target_p"] * (1 - rectifier["loss_factor"] / 100)
    arrived = sent - line["r"] * (sent / line["nominal_v"]) ** 2
    powers = [line["target_p"], -arrived * (1 - inverter["loss_factor"] / 100)]
    return powers if is_forward else powers[::-1]
