"""XIIDM and JIIDM: every element, attribute and extension is known, noted or refused."""

import json
import re
from collections import defaultdict
from functools import lru_cache
from pathlib import Path

from rpd.case.elements import Law
from rpd.errors import InputError, name_list
from rpd.files.text import read_bytes
from rpd.formats.notes import Note
from rpd.formats.powsybl.dialect import Dialect, FlowControl, Terminal, law_of
from rpd.formats.powsybl.injections import Injections
from rpd.formats.powsybl.markup import Document, Element
from rpd.formats.powsybl.network import Network
from rpd.formats.powsybl.ratings import SIDES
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
REMOTE_Q = "generatorRemoteReactivePowerControl"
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
    hvdcAngleDroopActivePowerControl coordinatedReactiveControl voltagePerReactivePowerControl"""
# Drawing, measuring, faults, dynamics, markets and provenance; and shares of a slack, which rpd
# decides itself.
_IDLE_EXTENSIONS = """position busbarSectionPosition linePosition substationPosition measurements
    discreteMeasurements branchObservability injectionObservability observabilityArea
    twoWindingsTransformerToBeEstimated threeWindingsTransformerToBeEstimated generatorShortCircuit
    generatorShortCircuits batteryShortCircuit identifiableShortCircuit generatorFortescue
    lineFortescue twoWindingsTransformerFortescue threeWindingsTransformerFortescue lineCouplings
    synchronousGeneratorProperties synchronizedGeneratorProperties generatorConnectionLevel startup
    manualFrequencyRestorationReserve hvdcOperatorActivePowerRange entsoeArea entsoeCategory detail
    baseVoltageMapping cimCharacteristics cgmesMetadataModels cgmesSshMetadata cgmesSvMetadata
    cgmesTapChangers cgmesControlAreas cgmesBoundaryLineBoundaryNode cgmesDanglingLineBoundaryNode
    cgmesLineBoundaryNode referenceTerminals activePowerControl"""
_KNOWN_TAGS, _KNOWN_ATTRIBUTES = {*_USED.split()}, {*_ATTRIBUTES.split()}
_IDLE_TAGS = {*_NO_PHYSICS.split()}
_KNOWN_EXTENSIONS = {*_USED_EXTENSIONS.split(), *_IDLE_EXTENSIONS.split()}
_BUSES = re.compile(rb"<(?:\w+:)?bus\s")
_EQUIPMENT = re.compile(rb"<(?:\w+:)?(?:line|load|generator|\w+WindingsTransformer)\s")
_RANGES = (("minP", "maxP"), ("minQ", "maxQ"))


class Xiidm(Dialect):
    has_border_nodes = False

    def __init__(self, path: Path, encoding: str | None) -> None:
        where = str(path)
        self.document = Document.of(read_bytes(path), where, encoding)
        self._notes: dict[str, list[str]] = defaultdict(list)
        self._faults: dict[str, str] = {}
        self._laws: dict[str, tuple[Law, Law]] = {}
        # Controls, and the terminals that they watch, by their equipment's id and their tag.
        self._flow_controls: dict[tuple[str, str], FlowControl] = {}
        self._watched: dict[tuple[str, str], Terminal] = {}
        if format_of(path) == "JIIDM":
            self.document = self._from_json(self.document.body, where)
        body = self.document.body
        check_counts(where, len(_BUSES.findall(body)), len(_EQUIPMENT.findall(body)))
        labels, converters, zones, standing_by = {}, [], [], []
        mended = Document(where, "utf-8", b"", body)
        for element in self.document.elements():
            given = element.attributes
            if "id" in given and "name" in given:
                labels[given["id"]] = given["name"]
            if element.tag in _CONVERTERS and {"bus1", "node1"} & given.keys():
                converters.append(given.get("id", ""))
            elif element.tag == "controlZone":
                zones.append(given.get("name", ""))
            elif element.tag == "standbyAutomaton" and _is_true(given.get("standby")):
                standing_by.append(owner(element))
            self._gather_controls(element)
            self._classify(element)
            self._mend(element, mended)
        if converters:
            raise InputError(
                f"{where}: the DC grid behind converters {name_list(converters)} is not modelled; "
                "replace them by an HVDC line, or by loads that draw their power"
            )
        super().__init__(Network("grid.xiidm", mended.edited_body(), where), labels)
        self.schemes += [f"secondary voltage control of {zone}" for zone in zones]
        self.schemes += [f"standby of {self.name(uid)}" for uid in standing_by]

    def laws(self, uid: str) -> tuple[Law, Law]:
        return self._laws.get(uid, ((), ()))

    def flow_control(self, uid: str, tap: Tap | None = None) -> FlowControl | None:
        if tap and not tap.row["regulating"]:
            return None
        return self._flow_controls.get((uid, tap.tag if tap else REMOTE_Q))

    def regulated_terminal(self, uid: str) -> Terminal:
        return self._watched.get((uid, "voltageRegulation"), (uid, ""))

    def account(self, injections: Injections) -> None:
        buses = injections.buses
        for kind, names in self._notes.items():
            buses.draft.note(kind, *names)
        for name, origin in injections.origins.items():
            fault = self._faults.get(origin.row["id"])
            if fault and "connected" in origin.row and buses.end(origin.row).connected:
                buses.draft.problems.append(f"{name!r}: {fault}; correct it")

    def _from_json(self, body: bytes, where: str) -> Document:
        check_counts(where, body.count(b'"nominalV"'), body.count(b'"p0"') + body.count(b'"x"'))
        network = Network("grid.jiidm", body, where)
        document = Document.of(network.as_xiidm(), where, None)
        # PowSyBl skips an extension that it does not know, so its XML would not show it.
        for extension in json.loads(body).get("extensions", ()):
            for name in sorted(extension.keys() - _KNOWN_EXTENSIONS - {"id"}):
                self._notes[Note.UNREAD_EXTENSIONS].append(name)
        return document

    def _gather_controls(self, element: Element) -> None:
        tag, given, above = element.tag, element.attributes, element.parent
        if above is None:
            return
        if tag == "terminalRef":
            self._watched[owner(above), above.tag] = _terminal(given)
        elif tag == "voltageRegulation" and given.get("mode") == "REACTIVE_POWER":
            if "targetValue" in given and _is_true(given.get("regulating")):
                terminal = self._watched.get((owner(above), tag))
                control = FlowControl("q", terminal, _number(given["targetValue"]))
                key = owner(above), above.tag if "TapChanger" in above.tag else REMOTE_Q
                self._flow_controls[key] = control
        elif tag == REMOTE_Q and _is_true(given.get("enabled")):
            control = FlowControl("q", _terminal(given), _number(given.get("targetQ")))
            self._flow_controls[owner(above), tag] = control
        elif "TapChanger" in tag and (quantity := _FLOWS.get(given.get("regulationMode", ""))):
            key, target = (owner(above), tag), _number(given.get("regulationValue"))
            self._flow_controls[key] = FlowControl(quantity, self._watched.get(key), target)
        elif tag in ("zipModel", "exponentialModel"):
            self._laws[owner(above)] = _law(given, "p"), _law(given, "q")

    def _classify(self, element: Element) -> None:
        tag, above = _sideless(element.tag), element.parent
        if above and above.tag == "extension":
            if element.tag not in _KNOWN_EXTENSIONS:
                self._notes[Note.UNREAD_EXTENSIONS].append(element.tag)
            return
        while above and _sideless(above.tag) in _KNOWN_TAGS and above.tag != "extension":
            above = above.parent
        if above or tag in _IDLE_TAGS or tag in _CONVERTERS:
            return
        if tag not in _KNOWN_TAGS:
            self._notes[Note.UNREAD_PARTS].append(element.tag)
        else:
            for name in element.attributes:
                is_markup = ":" in name or name == "xmlns"
                if not is_markup and _sideless(name) not in _KNOWN_ATTRIBUTES:
                    self._notes[Note.UNREAD_PARTS].append(f"{tag}.{name}")

    def _mend(self, element: Element, mended: Document) -> None:
        """PowSyBl refuses bad limits even of a machine that is off, so it must not see them."""
        if element.tag not in ("generator", "battery", "minMaxReactiveLimits", "point"):
            return
        given, uid = element.attributes, owner(element)
        for low, high in _RANGES:
            if _number(given.get(low)) > _number(given.get(high)):
                self._faults[uid] = f"{low} {given[low]} is above {high} {given[high]}"
                mended.set_attribute(element, low, given[high])
        if _number(given.get("ratedS")) <= 0:
            mended.set_attribute(element, "ratedS", "NaN")


def owner(element: Element) -> str:
    """The id of the equipment that an element is, or is a part of."""
    while "id" not in element.attributes and element.parent:
        element = element.parent
    return element.attributes.get("id", "")


def _terminal(given: dict[str, str]) -> Terminal:
    return given.get("id", ""), SIDES.get(given.get("side", ""), "")


def _law(given: dict[str, str], power: str) -> Law:
    if f"n{power}" in given:
        return law_of((1.0, _number(given[f"n{power}"])))
    return law_of(*((_number(given.get(f"c{k}{power}", "0")), k) for k in range(3)))


def _is_true(text: str | None) -> bool:
    return text in ("true", "1")


@lru_cache(maxsize=1024)
def _sideless(word: str) -> str:
    return re.sub(r"\d?(_[12])?$", "", word, count=1)


def _number(text: str | None) -> float:
    try:
        return float(text or "nan")
    except ValueError:
        return float("nan")
