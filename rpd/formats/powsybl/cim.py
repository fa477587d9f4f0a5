"""The objects of a CGMES set, gathered from all its profiles."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote_plus

from rpd.errors import InputError, name_list
from rpd.formats.powsybl.markup import Document, Element, in_utf8, tag_of
from rpd.formats.powsybl.source import check_counts, members

Place = tuple[str, str]  # an object's id and one of its fields

_PROFILE = re.compile(rb"Model\.profile>([^<]*)")
# Drawings, maps and dynamic models.
_IDLE_PROFILES = re.compile(rb"DiagramLayout|GeographicalLocation|Dynamics")
_CIM_OBJECT = re.compile(rb"[<:](?:FullModel|DifferenceModel|IdentifiedObject\.)")
_NODES = re.compile(rb"<\w+:TopologicalNode\s+\w+:ID")
_EQUIPMENT = re.compile(rb"<\w+:(?:ACLineSegment|PowerTransformer|\w*Load|\w+Machine)\s+\w+:ID")
_STATED_ONCE = ("p", "q", "step", "sections", "open", "connected", "targetValue")
_FLAG = re.compile(
    r"\w+\.(?:connected|open|normalOpen|inService|normallyInService|retained|controlEnabled"
    r"|enabled|discrete|ltcFlag|regulationStatus|regulationCapability|exponentModel)"
)
_TRUTH = {"true": "true", "1": "true", "false": "false", "0": "false"}
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(?:[eE][-+]?\d+)?")
_POWERS = """RotatingMachine ExternalNetworkInjection EquivalentInjection EnergyConsumer
    PowerElectronicsConnection StaticVarCompensator ACDCConverter"""
_MULTIPLIERS = {"m": -3, "none": 0, "k": 3, "M": 6, "G": 9}
# For each mode of control, the power of ten of the unit that PowSyBl assumes: kV, MVAr, MW and A.
_ASSUMED = {"voltage": 3, "reactivePower": 6, "activePower": 6, "currentFlow": 0}
_LEVELS_BASE = "VoltageLevel.BaseVoltage"
RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"
TARGET = "RegulatingControl.targetValue"
# The fields that may hold what an object draws.
POWER_FIELDS = {
    "p": [*(f"{kind}.p" for kind in _POWERS.split()), "EnergySource.activePower"],
    "q": [*(f"{kind}.q" for kind in _POWERS.split()), "EnergySource.reactivePower"],
}


class Model:
    """`fields` holds each object's values by names such as "RotatingMachine.p"."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.documents: dict[str, Document] = {}
        self.idle_documents: dict[str, Document] = {}
        buses = equipment = 0
        for name, data in members(path).items():
            document = Document(
                str((path if path.is_dir() else path.parent) / name), data, encoding
            )
            tags = document.ascii
            profiles = [text for text in _PROFILE.findall(tags[:50_000]) if text.strip()]
            is_idle = profiles and all(map(_IDLE_PROFILES.search, profiles))
            if _CIM_OBJECT.search(tags):
                (self.idle_documents if is_idle else self.documents)[name] = document
                buses += len(_NODES.findall(tags))
                equipment += len(_EQUIPMENT.findall(tags))
        check_counts(str(path), buses, equipment)
        self.classes: dict[str, str] = {}
        self.fields: dict[str, dict[str, str]] = defaultdict(dict)
        # The names of the documents that hold set points: the SSH profiles.
        self.hypotheses: list[str] = []
        # The values that are no flags or numbers, though they should be.
        self.malformed: list[Place] = []
        # By control: its target's unit in kV, MVAr, MW or A; and those that name a wrong unit.
        self.units: dict[str, float] = {}
        self.mislabelled: list[str] = []
        # The values that PowSyBl would misread as the file spells them. `fields` has these too.
        self._respelled: dict[Place, str] = {}
        for name, document in self.documents.items():
            for element in document.parsed().iterchildren("*"):
                self._add(element, name)
        self._of_class = defaultdict(list)
        for uid, kind in self.classes.items():
            self._of_class[kind].append(uid)
        self._check_whole(str(path))
        for uid, fields in self.fields.items():
            if f"{TARGET}UnitMultiplier" in fields and TARGET in fields:
                self._convert_target(uid)

    def for_powsybl(self) -> Iterator[bytes]:
        for document in self.documents.values():
            root = document.parsed()
            fill(root, self._respelled)
            yield in_utf8(root)

    def all(self, kind: str) -> dict[str, dict[str, str]]:
        return {uid: self.fields[uid] for uid in self._of_class.get(kind, ())}

    def get(self, uid: str | None, field: str) -> str:
        return self.fields[uid].get(field, "") if uid in self.fields else ""

    def number(self, uid: str | None, field: str) -> float:
        """A value, or 0 if it is not given."""
        try:
            return float(self.get(uid, field) or 0)
        except ValueError:
            return math.nan

    def control_of(self, uid: str) -> str:
        control = self.get(uid, "RegulatingCondEq.RegulatingControl")
        return control or self.get(uid, "TapChanger.TapChangerControl")

    def mode_of(self, control: str) -> str:
        return self.get(control, "RegulatingControl.mode").rpartition(".")[2]

    def node_of(self, terminal: str | None) -> str | None:
        joint = self.get(terminal, "Terminal.ConnectivityNode")
        node = self.get(joint, "ConnectivityNode.TopologicalNode")
        return node or self.get(terminal, "Terminal.TopologicalNode") or None

    def regulates(self, uid: str) -> bool:
        """Whether both a device and its control are switched on."""
        if self.get(uid, "EquivalentInjection.regulationCapability") == "true":
            return self.get(uid, "EquivalentInjection.regulationStatus") == "true"
        own = [self.get(uid, f"{it}.controlEnabled") for it in ("RegulatingCondEq", "TapChanger")]
        return (
            "true" in own and self.get(self.control_of(uid), "RegulatingControl.enabled") == "true"
        )

    def in_series_with(self, terminal: str) -> Iterator[tuple[str, int]]:
        """A terminal and, if it is a switch's, those that carry its flow (1) or the opposite."""
        yield terminal, 1
        for start, sign in ((terminal, -1), (self._across(terminal), 1)):
            seen = {""}
            while start not in seen:
                seen.add(start)
                beside = [it for it in self._terminals_at[self._joint(start)] if it != start]
                if len(beside) == 1:
                    yield beside[0], sign
                    start = self._across(beside[0])

    def _joint(self, terminal: str) -> str:
        joint = self.get(terminal, "Terminal.ConnectivityNode")
        return joint or self.get(terminal, "Terminal.TopologicalNode")

    def _across(self, terminal: str) -> str:
        """The other terminal of a closed switch."""
        switch = self.get(terminal, "Terminal.ConductingEquipment")
        both = self._terminals_at[switch] if self.get(switch, "Switch.open") == "false" else []
        return next((it for it in both if it != terminal), "")

    @cached_property
    def _terminals_at(self) -> dict[str, list[str]]:
        """By node and by equipment, without those of open switches."""
        found = defaultdict(list)
        for uid in self.all("Terminal"):
            equipment = self.get(uid, "Terminal.ConductingEquipment")
            if self.get(equipment, "Switch.open") != "true":
                found[equipment].append(uid)
                found[self._joint(uid)].append(uid)
        return found

    def _convert_target(self, control: str) -> None:
        """PowSyBl ignores the multiplier, so files that name a wrong one are in use too."""
        mode, target = self.mode_of(control), abs(self.number(control, TARGET))
        named = self.get(control, f"{TARGET}UnitMultiplier").rpartition(".")[2]
        if mode not in _ASSUMED or _MULTIPLIERS.get(named) in (None, _ASSUMED[mode]):
            return
        unit = 10.0 ** (_MULTIPLIERS[named] - _ASSUMED[mode])
        low, high = self._voltage_range(control) if mode == "voltage" else (1e-3, 1e5)
        if low < target < high and not low < target * unit < high:
            self.mislabelled.append(control)
            return
        self.units[control] = unit
        for field in self.fields[control].keys() & {TARGET, "RegulatingControl.targetDeadband"}:
            value = repr(self.number(control, field) * unit)
            self.fields[control][field] = self._respelled[control, field] = value

    def _voltage_range(self, control: str) -> tuple[float, float]:
        """The kV that a target could be."""
        terminal = self.get(control, "RegulatingControl.Terminal")
        level = self.get(self._joint(terminal), "ConnectivityNode.ConnectivityNodeContainer")
        base = self.get(self.node_of(terminal), "TopologicalNode.BaseVoltage")
        base = base or self.get(self.get(level, "Bay.VoltageLevel") or level, _LEVELS_BASE)
        kv = self.number(base, "BaseVoltage.nominalVoltage")
        return (kv / 10, kv * 10) if kv else (1, 1500)

    def _value(self, uid: str, field: str, element: Element) -> str:
        """XML allows a flag to be 1, which PowSyBl reads as false."""
        if not (text := (element.text or "").strip()):
            return id_of(element)
        is_flag = text not in ("true", "false") and _FLAG.fullmatch(field)
        if is_flag and (truth := _TRUTH.get(text.lower())):
            self._respelled[uid, field] = truth
            return truth
        if is_flag or (_DECIMAL_COMMA.fullmatch(text) and not field.startswith("IdentifiedObject")):
            self.malformed.append((uid, field))
        return text

    def _add(self, element: Element, name: str) -> None:
        uid, kind, where = id_of(element), tag_of(element), self.documents[name].name
        if kind == "DifferenceModel":
            raise InputError(f"{where}: it holds changes to a model; export the whole model")
        if kind == "FullModel" and "SteadyStateHypothesis" in profiles_of(element):
            self.hypotheses.append(name)
        # Other profiles may speak of an object by a more general class.
        if uid not in self.classes or f"{RDF}ID" in element.attrib:
            self.classes[uid] = kind
        fields = {
            (field := tag_of(child)): self._value(uid, field, child)
            for child in element.iterchildren("*")
        }
        before = self.fields[uid]
        for field in before.keys() & fields.keys():
            if field.partition(".")[2] in _STATED_ONCE and before[field] != fields[field]:
                raise InputError(
                    f"{where}: another file of the set gives {field} of {uid} another value; "
                    "keep the profiles of one moment only"
                )
        before.update(fields)

    def _check_whole(self, where: str) -> None:
        terminals = self.all("Terminal").values()
        if not any("Terminal.ConductingEquipment" in terminal for terminal in terminals):
            raise InputError(
                f"{where}: it holds no CGMES equipment profile (EQ); give the folder or the .zip "
                "with all the profiles of one grid"
            )
        if not self.hypotheses:
            raise InputError(
                f"{where}: it holds no set points (the SSH profile); give the folder or the .zip "
                "with all the profiles of one grid"
            )
        nodes = {
            terminal.get("Terminal.ConnectivityNode") or terminal.get("Terminal.TopologicalNode")
            for terminal in terminals
            if "Terminal.ConductingEquipment" in terminal
        }
        if nodes == {None}:
            raise InputError(f"{where}: it holds no topology (the TP profile); add that file")
        if missing := sorted(node for node in nodes - self.classes.keys() if node):
            raise InputError(
                f"{where}: it uses nodes that it does not define, {name_list(missing, 3)}; add the "
                "boundary set (EQ_BD, and TP_BD if there is one) or the TP profile"
            )


def id_of(element: Element) -> str:
    """The id that an element defines or points to, as PowSyBl spells it."""
    for key, value in element.items():
        if key.endswith(("}ID", "}about", "}resource")):
            uid = value.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")
            return unquote_plus(uid)
    return ""


def profiles_of(header: Element) -> str:
    return " ".join(it.text or "" for it in header.iterfind("{*}Model.profile"))


def fill(root: Element, texts: Mapping[Place, str]) -> None:
    """Give new values to the fields that a document has."""
    objects = {uid for uid, _ in texts}
    for element in root.iterchildren("*") if objects else ():
        if (uid := id_of(element)) in objects:
            for field in element.iterchildren("*"):
                if field.text and (text := texts.get((uid, tag_of(field)))):
                    field.text = text
