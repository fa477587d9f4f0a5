"""XIIDM and JIIDM: every element, attribute and extension is known, noted or refused."""

import json
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path

from rpd.case.elements import Law
from rpd.errors import InputError, name_list
from rpd.files.text import read_bytes, verbatim
from rpd.formats.notes import Note
from rpd.formats.powsybl.dialect import Dialect, FlowControl, Terminal, Zone, law_of
from rpd.formats.powsybl.injections import Injections
from rpd.formats.powsybl.markup import Document, Element, find_all, in_utf8, tag_of
from rpd.formats.powsybl.network import SIDES, Network, Row, known
from rpd.formats.powsybl.source import check_counts, format_of
from rpd.formats.powsybl.taps import Tap

# The words below stand without the number of a side, which many of them carry in a file.
_USED = """network substation voltageLevel busBreakerTopology nodeBreakerTopology bus busbarSection
    switch internalConnection inj generator battery load shunt shuntCompensator shuntLinearModel
    shuntNonLinearModel section staticVarCompensator danglingLine boundaryLine generation tieLine
    line twoWindingsTransformer threeWindingsTransformer ratioTapChanger phaseTapChanger step
    terminalRef regulatingTerminal hvdcLine vscConverterStation lccConverterStation ground
    minMaxReactiveLimits reactiveCapabilityCurve point operationalLimitsGroup currentLimits
    activePowerLimits apparentPowerLimits temporaryLimit area voltageLevelRef extension zipModel
    exponentialModel voltageRegulation"""
# Labels; and a DC grid, which does nothing without the converters that are refused below.
_NO_PHYSICS = "alias property areaBoundary dcNode dcLine dcGround dcSwitch"
_CONVERTERS = ("voltageSourceConverter", "lineCommutatedConverter")
REGULATION = "voltageRegulation"
REMOTE_Q = "generatorRemoteReactivePowerControl"
_SLOPED = "VOLTAGE_PER_REACTIVE_POWER"
_FLOWS = {"REACTIVE_POWER": "q", "ACTIVE_POWER_CONTROL": "p", "CURRENT_LIMITER": "i"}
_ATTRIBUTES = """id name fictitious caseDate forecastDistance sourceFormat minimumValidationLevel
    country tso geographicalTags nominalV lowVoltageLimit highVoltageLimit topologyKind nodeCount
    v angle nodes node bus connectableBus voltageLevelId p q r x g b kind open retained side
    fictitiousP fictitiousQ energySource minP maxP minQ maxQ ratedS ratedU voltageRegulatorOn
    targetP targetQ targetV equivalentLocalTargetV isCondenser loadType sectionCount
    solvedSectionCount currentSectionCount maximumSectionCount bPerSection gPerSection
    targetDeadband bMin bMax voltageSetpoint voltageSetPoint reactivePowerSetpoint
    reactivePowerSetPoint regulationMode regulating regulationValue pairingKey ucteXnodeCode
    generationMinP generationMaxP generationTargetP generationTargetQ generationTargetV
    generationVoltageRegulationOn danglingLineId boundaryLineId lowTapPosition tapPosition
    solvedTapPosition loadTapChangingCapabilities rho alpha lossFactor powerFactor convertersMode
    activePowerSetpoint converterStation selectedOperationalLimitsGroupId permanentLimit
    selectedOperationalLimitsGroupIds permanentLimitName acceptableDuration value areaType
    interchangeTarget xnodeP xnodeQ c0p c1p c2p c0q c1q c2q np nq localTargetV localTargetQ mode
    targetValue slope detectionKind"""
_USED_EXTENSIONS = f"""slackTerminal referencePriorities voltageRegulation {REMOTE_Q}
    hvdcAngleDroopActivePowerControl coordinatedReactiveControl voltagePerReactivePowerControl
    hvdcOperatorActivePowerRange standbyAutomaton secondaryVoltageControl"""
# Drawing, measuring, faults, dynamics, markets and provenance; and shares of a slack, which rpd
# decides itself.
_IDLE_EXTENSIONS = """position busbarSectionPosition linePosition substationPosition measurements
    discreteMeasurements branchObservability injectionObservability observabilityArea
    twoWindingsTransformerToBeEstimated threeWindingsTransformerToBeEstimated generatorShortCircuit
    generatorShortCircuits batteryShortCircuit identifiableShortCircuit generatorFortescue
    lineFortescue twoWindingsTransformerFortescue threeWindingsTransformerFortescue lineCouplings
    synchronousGeneratorProperties synchronizedGeneratorProperties generatorConnectionLevel startup
    manualFrequencyRestorationReserve entsoeArea entsoeCategory detail
    baseVoltageMapping cimCharacteristics cgmesMetadataModels cgmesSshMetadata cgmesSvMetadata
    cgmesTapChangers cgmesControlAreas cgmesBoundaryLineBoundaryNode cgmesDanglingLineBoundaryNode
    cgmesLineBoundaryNode referenceTerminals activePowerControl"""
_KNOWN_TAGS, _KNOWN_ATTRIBUTES = {*_USED.split()}, {*_ATTRIBUTES.split()}
_IDLE_TAGS = {*_NO_PHYSICS.split()}
_KNOWN_EXTENSIONS = {*_USED_EXTENSIONS.split(), *_IDLE_EXTENSIONS.split()}
_EQUIPMENT = """generator load battery danglingLine boundaryLine staticVarCompensator shunt line
    shuntCompensator vscConverterStation lccConverterStation twoWindingsTransformer
    threeWindingsTransformer"""
_BUS_TAGS = re.compile(rb"<(?:\w+:)?bus\s")
_EQUIPMENT_TAGS = re.compile(rb"<(?:\w+:)?(?:line|load|generator|\w+WindingsTransformer)\s")
_RANGES = (("minP", "maxP"), ("minQ", "maxQ"))


class Tree:
    """A document's equipment by its id, and its extensions by their owner's id and their tag."""

    def __init__(self, root: Element) -> None:
        self.root, self.namespace = root, root.nsmap.get(root.prefix, "")
        self.version = tuple(map(int, re.findall(r"\d+", self.namespace)))
        tags = (f"{{{self.namespace}}}{tag}" for tag in _EQUIPMENT.split())
        self.equipment = {element.get("id"): element for element in root.iter(*tags)}
        self.extensions = {
            (holder.get("id"), tag_of(element)): element
            for holder in find_all(root, "extension")
            for element in holder.iterchildren("*")
        }

    def device(self, uid: str, tap: Tap | None = None) -> Element:
        return self.equipment[uid].find(f"{{*}}{tap.tag}") if tap else self.equipment[uid]


class Xiidm(Dialect):
    has_border_nodes = False

    def __init__(self, path: Path, encoding: str | None) -> None:
        where = str(path)
        self.document = Document(where, read_bytes(path), encoding)
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._faults: dict[str, str] = {}
        if format_of(path) == "JIIDM":
            self.document = self._from_json(verbatim(self.document.data, where, encoding)[0], where)
        tags = self.document.ascii
        check_counts(where, len(_BUS_TAGS.findall(tags)), len(_EQUIPMENT_TAGS.findall(tags)))
        root = self.document.parsed()
        converters = find_all(root, *_CONVERTERS)
        if live := [it.get("id", "") for it in converters if {"bus1", "node1"} & {*it.attrib}]:
            raise InputError(
                f"{where}: the DC grid behind converters {name_list(live)} is not modelled; "
                "replace them by an HVDC line, or by loads that draw their power"
            )
        self._tree = Tree(root)
        self._note_unknown(root)
        self._mend_ranges(root)
        _turn_low_limits(root)
        labels = {it.get("id"): it.get("name") for it in root.iterfind(".//*[@id][@name]")}
        super().__init__(Network("grid.xiidm", in_utf8(root), where), labels)
        self.zones = [*map(_zone, find_all(root, "controlZone"))]

    def slope(self, row: Row) -> float:
        """pypowsybl lists only an SVC's."""
        if row.get("regulation_mode") != _SLOPED:
            return 0.0
        regulation = self._tree.equipment[row["id"]].find(f"{{*}}{REGULATION}")
        given = math.nan if regulation is None else _number(regulation.get("slope"))
        return known(row.get("slope"), given, 0)

    def laws(self, uid: str) -> tuple[Law, Law]:
        for model in find_all(self._tree.equipment[uid], "zipModel", "exponentialModel"):
            return _law(model.attrib, "p"), _law(model.attrib, "q")
        return (), ()

    def flow_control(self, row: Row, tap: Tap | None = None) -> FlowControl | None:
        if not row["regulating"] or not (quantity := _FLOWS.get(row["regulation_mode"])):
            return None
        terminal = self.regulated_terminal(row["id"], tap)
        return FlowControl(quantity, terminal, row["regulation_value"])

    def regulated_terminal(self, uid: str, tap: Tap | None = None) -> Terminal:
        """Up to version 1.17, an extension names it for a battery, or a unit that holds a flow."""
        holder = self._tree.extensions.get((uid, REGULATION), self._tree.device(uid, tap))
        pointer = self._tree.extensions.get((uid, REMOTE_Q), holder.find(".//{*}terminalRef"))
        return (uid, "") if pointer is None else (pointer.get("id"), SIDES[pointer.get("side", "")])

    def account(self, injections: Injections) -> None:
        buses = injections.buses
        for kind, names in self._notes.items():
            buses.draft.note(kind, *names)
        for name, origin in injections.origins.items():
            fault = self._faults.get(origin.row["id"])
            if fault and "connected" in origin.row and buses.end(origin.row).connected:
                buses.draft.problems.append(f"{name!r}: {fault}; correct it")

    def _from_json(self, text: str, where: str) -> Document:
        text = text.removeprefix("\ufeff")
        check_counts(where, text.count('"nominalV"'), text.count('"p0"') + text.count('"x"'))
        document = Document(where, Network("grid.jiidm", text.encode(), where).as_xiidm())
        # PowSyBl skips an extension that it does not know, so its XML would not show it.
        for extension in json.loads(text).get("extensions", ()):
            for name in sorted(extension.keys() - _KNOWN_EXTENSIONS - {"id"}):
                self._notes[Note.UNREAD_EXTENSIONS].append(name)
        return document

    def _note_unknown(self, element: Element) -> None:
        for name in element.attrib:
            if "{" not in name and _sideless(name) not in _KNOWN_ATTRIBUTES:
                self._notes[Note.UNREAD_PARTS].append(f"{_sideless(tag_of(element))}.{name}")
        for child in element.iterchildren("*"):
            tag = tag_of(child)
            if tag_of(element) == "extension":
                if tag not in _KNOWN_EXTENSIONS:
                    self._notes[Note.UNREAD_EXTENSIONS].append(tag)
            elif _sideless(tag) in _KNOWN_TAGS:
                self._note_unknown(child)
            elif tag not in _IDLE_TAGS and tag not in _CONVERTERS:
                self._notes[Note.UNREAD_PARTS].append(tag)

    def _mend_ranges(self, root: Element) -> None:
        """PowSyBl refuses bad limits even of a machine that is off, so it must not see them."""
        for element in find_all(root, "generator", "battery", "minMaxReactiveLimits", "point"):
            given = element.attrib
            for low, high in _RANGES:
                if _number(given.get(low)) > _number(given.get(high)):
                    fault = f"{low} {given[low]} is above {high} {given[high]}"
                    self._faults[_owner(element)], given[low] = fault, given[high]
            if _number(given.get("ratedS")) <= 0:
                given["ratedS"] = "NaN"


def _zone(zone: Element) -> Zone:
    pilot = zone.find("{*}pilotPoint")
    pilots = [(it.text or "").strip() or it.get("id", "") for it in pilot.iterchildren("*")]
    units = [it for it in find_all(zone, "controlUnit") if it.get("participate") in ("true", "1")]
    ids = [(it.text or "").strip() or it.get("id", "") for it in units]
    return Zone(zone.get("name", ""), pilots, _number(pilot.get("targetV")), ids)


def _turn_low_limits(root: Element) -> None:
    """A LOW limit is where its duration begins. pypowsybl lists only those where it ends."""
    for limits in root.iterfind(".//*[@detectionKind='LOW']"):
        steps = sorted(find_all(limits, "temporaryLimit"), key=lambda it: _number(it.get("value")))
        lasting, *ends = [*(step.get("value") for step in steps), "1e308"]
        limits.attrib.update({"detectionKind": "HIGH", "permanentLimit": lasting})
        for step, end in zip(steps, ends, strict=True):
            step.set("value", end)


def _owner(element: Element) -> str:
    """The id of the equipment that an element is, or is a part of."""
    return str(element.xpath("string(ancestor-or-self::*[@id][1]/@id)"))


def _law(given: Mapping[str, str], power: str) -> Law:
    if f"n{power}" in given:
        return law_of((1.0, _number(given[f"n{power}"])))
    return law_of(*((_number(given.get(f"c{k}{power}", "0")), k) for k in range(3)))


@lru_cache(maxsize=1024)
def _sideless(word: str) -> str:
    return re.sub(r"\d?(_[12])?$", "", word, count=1)


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return math.nan
