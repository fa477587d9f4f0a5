"""CGMES: its names and nodes, and an account of everything that PowSyBl leaves out."""

import math
import zipfile
from collections import Counter, defaultdict
from dataclasses import replace
from functools import cached_property
from pathlib import Path

from rpd.case.elements import Law
from rpd.formats.draft import Draft
from rpd.formats.notes import Note
from rpd.formats.powsybl.buses import TERMINALS, End
from rpd.formats.powsybl.cim import POWER_FIELDS, TARGET, Model
from rpd.formats.powsybl.dialect import Border, Dialect, FlowControl, Terminal, law_of
from rpd.formats.powsybl.injections import Injections, Origin
from rpd.formats.powsybl.network import Network, Row
from rpd.formats.powsybl.source import archive_of
from rpd.formats.powsybl.taps import Tap

# The classes below have no terminals. One that has is judged object by object.
_USED = """Terminal ConnectivityNode TopologicalNode TopologicalIsland BaseVoltage VoltageLevel
    Substation PowerTransformerEnd RatioTapChanger RatioTapChangerTable RatioTapChangerTablePoint
    PhaseTapChangerLinear PhaseTapChangerSymmetrical PhaseTapChangerAsymmetrical
    PhaseTapChangerTabular PhaseTapChangerTable PhaseTapChangerTablePoint TapChangerControl
    RegulatingControl NonlinearShuntCompensatorPoint ReactiveCapabilityCurve VsCapabilityCurve
    CurveData GeneratingUnit ThermalGeneratingUnit HydroGeneratingUnit NuclearGeneratingUnit
    WindGeneratingUnit SolarGeneratingUnit LoadResponseCharacteristic OperationalLimitSet
    OperationalLimitType CurrentLimit ApparentPowerLimit ActivePowerLimit VoltageLimit SvVoltage
    SvPowerFlow SvTapStep SvShuntCompensatorSections SvInjection DCLineSegment DCTerminal DCNode
    ACDCConverterDCTerminal DCTopologicalNode DCConverterUnit DCGround DCSwitch DCBreaker
    DCDisconnector BoundaryPoint"""
# Containers, labels, fuels, measurements, schedules that the SSH profile overrides, and data for
# the zero sequence or for transients.
_NO_PHYSICS = """FullModel Bay Line DCLine GeographicalRegion SubGeographicalRegion LoadArea
    SubLoadArea ConformLoadGroup NonConformLoadGroup ControlArea ControlAreaGeneratingUnit TieFlow
    BusNameMarker ReportingGroup Name NameType NameTypeAuthority EnergySchedulingType FossilFuel
    HydroPowerPlant HydroPump WindPowerPlant SolarPowerPlant CAESPlant CogenerationPlant
    CombinedCyclePlant GrossToNetActivePowerCurve EquivalentNetwork PhotoVoltaicUnit BatteryUnit
    PowerElectronicsWindUnit Analog AnalogValue AnalogLimit AnalogLimitSet AnalogControl Discrete
    DiscreteValue Accumulator AccumulatorValue AccumulatorLimit AccumulatorLimitSet AccumulatorReset
    StringMeasurement StringMeasurementValue MeasurementValueSource MeasurementValueQuality Command
    SetPoint RaiseLowerCommand ValueAliasSet ValueToAlias DayType Season RegularTimePoint
    ConformLoadSchedule NonConformLoadSchedule RegulationSchedule SwitchSchedule TapSchedule
    MutualCoupling CurrentTransformer PotentialTransformer PostLineSensor SurgeArrester WaveTrap
    FaultIndicator DCBusbar DCShunt DCSeriesDevice DCTopologicalIsland SvStatus SvSwitch"""
_KNOWN = {*_USED.split(), *_NO_PHYSICS.split()}
_CARRY_NOTHING = {"BusbarSection", "Junction", "PetersenCoil", "GroundingImpedance", "Ground"}
_BRANCHES = ("ACLineSegment", "PowerTransformer", "EquivalentBranch", "SeriesCompensator")
# The field of a device's position, and those of its range.
_POSITIONS = {
    "TapChanger.step": ("TapChanger.lowStep", "TapChanger.highStep"),
    "ShuntCompensator.sections": ("", "ShuntCompensator.maximumSections"),
}
_FLOWS = {"reactivePower": "q", "activePower": "p", "currentFlow": "i"}
_CONSTANT = ("ConstantPower", "ConstantCurrent", "ConstantImpedance")
_INVERTER = "PowerElectronicsConnection"
_LABEL = "IdentifiedObject.name"


class Cgmes(Dialect):
    writes_shares = False  # they belong to the EQ profile

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.model = model = Model(path, encoding)
        files = ((f"grid_{k}.xml", body) for k, body in enumerate(model.for_powsybl()))
        network = Network("grid.zip", archive_of(files, zipfile.ZIP_STORED), str(path))
        labels = {uid: it[_LABEL] for uid, it in model.fields.items() if it.get(_LABEL)}
        super().__init__(network, labels)
        self.out_of_service = {
            uid for uid, it in model.fields.items() if it.get("Equipment.inService") == "false"
        }
        self._places: dict[str, str] = {}
        self._bus_labels = Counter(labels.get(uid) for uid in model.all("TopologicalNode"))
        self.aliases = {(it["id"], it["alias_type"]): it["alias"] for it in network.rows("aliases")}

    def terminal(self, uid: str, side: str) -> str | None:
        return self.aliases.get((uid, f"CGMES.Terminal{side or 1}"))

    def node(self, uid: str, side: str) -> str | None:
        return self.model.node_of(self.terminal(uid, side))

    def bus_name(self, uid: str) -> str:
        label = self.model.get(uid, _LABEL)
        return label if self._bus_labels[label] == 1 else uid

    def border(self, line: Row) -> Border:
        terminal, plain = line.get("CGMES.Terminal_Boundary"), super().border(line)
        node, exchange = self.model.node_of(terminal), line.get("CGMES.EquivalentInjection")
        return Border(
            self.bus_name(node) if node else plain.bus,
            self.name(exchange) if exchange else "",
            plain.generation,
            is_from_end=self.model.number(terminal, "ACDCTerminal.sequenceNumber") == 1,
            node=node,
        )

    def stated(self, uid: str, p: float, q: float) -> complex:
        """PowSyBl takes an object's power as 0 if any other field of its SSH record is missing."""
        model = self.model
        given = [[it for it in POWER_FIELDS[part] if model.get(uid, it)] for part in "pq"]
        return complex(
            *(model.number(uid, it[0]) if it else x for it, x in zip(given, (p, q), strict=True))
        )

    def laws(self, uid: str) -> tuple[Law, Law]:
        response = self.model.get(uid, "EnergyConsumer.LoadResponse")
        return self._law(response, "p"), self._law(response, "q")

    def flow_control(self, row: Row, tap: Tap | None = None) -> FlowControl | None:
        model, device = self.model, self.tap_changer(tap) if tap else row["id"]
        control = model.control_of(device)
        quantity = _FLOWS.get(model.mode_of(control))
        if not quantity or not (model.regulates(device) or (tap and tap.row["regulating"])):
            return None
        terminal = model.get(control, "RegulatingControl.Terminal")
        in_series = model.in_series_with(terminal)
        end, sign = next(
            ((self._ends[it], sign) for it, sign in in_series if it in self._ends), (None, 1)
        )
        sign = 1 if quantity == "i" else sign
        target = model.number(control, TARGET)
        return FlowControl(quantity, end, sign * target, sign)

    def slope(self, row: Row) -> float:
        """PowSyBl's import drops it."""
        return self.model.number(row["id"], "StaticVarCompensator.slope")

    def allowed_kv(self, uid: str) -> tuple[float, float]:
        model, control = self.model, self.model.control_of(uid)
        low, high = (
            model.number(control, f"RegulatingControl.{it}AllowedTargetValue")
            for it in ("min", "max")
        )
        return low * model.units.get(control, 1.0), high * model.units.get(control, 1.0)

    def tap_changer(self, tap: Tap) -> str:
        """PowSyBl merges the changers of both ends into one, with the positions of either."""
        kind = f"CGMES.{tap.kind.title()}TapChanger"
        keys = [(tap.row["id"], kind + end) for end in tap.side or "12"]
        found = [self.aliases[key] for key in keys if key in self.aliases]

        def likeness(uid: str) -> tuple[bool, bool]:
            fields = ("lowStep", "highStep", "step")
            given = [self.model.number(uid, f"TapChanger.{it}") for it in fields]
            is_enabled = self.model.get(uid, "TapChanger.controlEnabled") == "true"
            return given == [tap.row[it] for it in ("low_tap", "high_tap", "tap")], is_enabled

        return max(found, key=likeness, default="")

    @cached_property
    def _ends(self) -> dict[str | None, Terminal]:
        """PowSyBl's terminals by their ids in the file, but for those of switches."""
        ends = {
            self.terminal(row["id"], side): (row["id"], side)
            for table, sides in TERMINALS.items()
            for row in self.network.rows(table)
            for side in sides
            if table != "switches"
        }
        for line in self.network.rows("boundary_lines"):
            ends[line.get("CGMES.Terminal_Boundary")] = (line["id"], "border")
        return ends

    def angle_references(self) -> list[str]:
        islands = self.model.all("TopologicalIsland").values()
        return [it.get("TopologicalIsland.AngleRefTopologicalNode", "") for it in islands]

    def account(self, injections: Injections) -> None:
        model, draft = self.model, injections.buses.draft
        terminals = defaultdict(list)
        for uid, fields in model.all("Terminal").items():
            terminals[fields.get("Terminal.ConductingEquipment", "")].append(uid)
        terminals.pop("", None)
        converted = {row["id"] for row in self.network.rows("identifiables")}
        converted |= {*self.aliases.values()}
        lines = self.network.rows("boundary_lines")
        converted |= {line.get("CGMES.EquivalentInjection") for line in lines}
        for uid, own in terminals.items():
            if uid not in converted and model.classes.get(uid) not in _CARRY_NOTHING:
                self._account_for_dropped(uid, own, injections)
        others = (kind for uid, kind in model.classes.items() if uid not in terminals)
        if unread := sorted({*others} - _KNOWN):
            draft.note(Note.UNREAD_CLASSES, *unread)
        self._note_fields(injections)

    def _account_for_dropped(self, uid: str, terminals: list[str], injections: Injections) -> None:
        model, buses = self.model, injections.buses
        kind, places = model.classes.get(uid, "equipment"), [*map(self._place, terminals)]
        closed = [model.get(it, "ACDCTerminal.connected") != "false" for it in terminals]
        is_on = any(closed) and uid not in self.out_of_service
        bus = self._buses_by_place(injections).get(places[0])
        if kind == _INVERTER and bus:
            drawn = self.stated(uid, math.nan, math.nan)
            injections.add_load(Origin("inverters", {"id": uid}), drawn, end=End(bus, 1.0, is_on))
            if is_on and model.regulates(uid):
                buses.draft.hold(self.name(uid), bus)
        elif (is_open := model.get(uid, "Switch.open")) and (
            is_open == "true" or not is_on or len({*places}) == 1
        ):
            return  # a switch that joins nothing
        elif not is_on:
            buses.draft.note(Note.UNCONVERTED, self.name(uid))
        elif not any(place in self._buses_by_place(injections) for place in places):
            buses.draft.note(Note.DETACHED, self.name(uid))
        else:
            buses.draft.problems.append(
                f"{kind} {self.name(uid)!r} is in service, and PowSyBl cannot convert it; correct "
                "its data, replace it by a load or a line, or disconnect it"
            )

    def _buses_by_place(self, injections: Injections) -> dict[str, str]:
        buses = injections.buses
        if not self._places:
            self._places = buses.of_node | {
                self._place(self.terminal(row["id"], side)): buses.of_point[point]
                for row, side, point in buses.terminals()
            }
            self._places.pop("", None)
        return self._places

    def _note_fields(self, injections: Injections) -> None:
        """Fields that change a power flow, and that the case does not carry."""
        model, buses = self.model, injections.buses
        for name, origin in injections.origins.items():
            if origin.table in ("loads", "generators") and buses.end(origin.row).connected:
                self._note_lost_set_points(name, origin, buses.draft)
        self._note_lost_limits(buses.draft)
        self._note_lost_values(buses.draft)
        for line in self.network.rows("boundary_lines"):
            if line.get("CGMES.originalClass") == "PowerTransformer" and line["connected"]:
                buses.draft.note(Note.BOUNDARY_TRANSFORMER, self.name(line["id"]))
        for uid, end in model.all("PowerTransformerEnd").items():
            if model.number(uid, "PowerTransformerEnd.phaseAngleClock"):
                of = end.get("PowerTransformerEnd.PowerTransformer", uid)
                transformer = model.get(of, _LABEL) or self.name(of)
                buses.draft.note(Note.VECTOR_GROUP, transformer)
        with_units = {unit.bus for unit in buses.draft.units if unit.in_service}
        for uid, fields in model.all("SvInjection").items():
            bus = buses.of_node.get(fields.get("SvInjection.TopologicalNode", ""))
            size = abs(complex(*(model.number(uid, f"SvInjection.{x}Injection") for x in "pq")))
            if bus and bus not in with_units and size > 0.01:
                buses.draft.note(Note.MISMATCH, bus)

    def _note_lost_set_points(self, name: str, origin: Origin, draft: Draft) -> None:
        model, uid = self.model, origin.row["id"]
        if not any(model.get(uid, field) for field in POWER_FIELDS["p"]):
            draft.note(Note.NO_SSH_POWER, name)
        is_modelled = origin.row.get("voltage_regulator_on") or (
            origin.table == "generators" and self.flow_control(origin.row)
        )
        if model.regulates(uid) and not is_modelled:
            draft.note(Note.UNMODELLED_CONTROL, name)
            for k, unit in enumerate(draft.units):
                if unit.name == name:
                    draft.units[k] = replace(unit, participates=False)
                    draft.hold(name, unit.bus)

    def _note_lost_limits(self, draft: Draft) -> None:
        model, rated = self.model, {row["element_id"] for row in self.network.limits()}
        for kind in ("CurrentLimit", "ApparentPowerLimit", "ActivePowerLimit"):
            for fields in model.all(kind).values():
                group = fields.get("OperationalLimit.OperationalLimitSet")
                terminal = model.get(group, "OperationalLimitSet.Terminal")
                uid = model.get(terminal, "Terminal.ConductingEquipment")
                uid = uid or model.get(group, "OperationalLimitSet.Equipment")
                if uid not in rated and model.classes.get(uid) in _BRANCHES:
                    draft.note(Note.UNREAD_LIMITS, self.name(uid))

    def _note_lost_values(self, draft: Draft) -> None:
        model = self.model
        for uid, field in sorted(model.malformed, key=lambda it: it[1]):
            draft.note(Note.MALFORMED_VALUES, f"{field} of {self.name(uid)}")
        for control in model.mislabelled:
            draft.note(Note.WRONG_MULTIPLIER, self.name(control))
        for uid, fields in model.fields.items():
            for position, (low, high) in _POSITIONS.items():
                if high in fields and uid not in self.out_of_service:
                    at = model.number(uid, position) if position in fields else math.nan
                    if at % 1 or not model.number(uid, low) <= at <= model.number(uid, high):
                        draft.note(Note.NO_SSH_POSITION, self.name(uid))

    def _law(self, response: str, power: str) -> Law:
        model, field = self.model, f"LoadResponseCharacteristic.{power}"
        if model.get(response, "LoadResponseCharacteristic.exponentModel") == "true":
            return law_of((1.0, model.number(response, f"{field}VoltageExponent")))
        return law_of(*((model.number(response, field + it), k) for k, it in enumerate(_CONSTANT)))

    def _place(self, terminal: str | None) -> str:
        return self.model.node_of(terminal) or self.model.get(terminal, "Terminal.ConnectivityNode")
