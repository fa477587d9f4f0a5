"""The objects of a CGMES set, gathered from all its profiles."""

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from urllib.parse import unquote_plus

from rpd.errors import InputError, name_list
from rpd.formats.powsybl.markup import Document, Element
from rpd.formats.powsybl.source import check_counts, members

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
        for name, data in members(path).items():
            where = str((path if path.is_dir() else path.parent) / name)
            document = Document.of(data, where, encoding)
            profiles = [text for text in _PROFILE.findall(document.body[:50_000]) if text.strip()]
            is_idle = profiles and all(map(_IDLE_PROFILES.search, profiles))
            if _CIM_OBJECT.search(document.body):
                (self.idle_documents if is_idle else self.documents)[name] = document
        bodies = [document.body for document in self.documents.values()]
        buses, equipment = (sum(len(p.findall(b)) for b in bodies) for p in (_NODES, _EQUIPMENT))
        check_counts(str(path), buses, equipment)
        self.classes: dict[str, str] = {}
        self.fields: dict[str, dict[str, str]] = defaultdict(dict)
        # The names of the documents that hold set points: the SSH profiles.
        self.hypotheses: list[str] = []
        # The objects and fields whose values are no flags or numbers, though they should be.
        self.malformed: list[tuple[str, str]] = []
        # What PowSyBl gets to read.
        self.bodies = [self._gather(name, document) for name, document in self.documents.items()]
        self._of_class = defaultdict(list)
        for uid, kind in self.classes.items():
            self._of_class[kind].append(uid)
        self._check_whole(str(path))

    def all(self, kind: str) -> dict[str, dict[str, str]]:
        return {uid: self.fields[uid] for uid in self._of_class.get(kind, ())}

    def get(self, uid: str | None, field: str) -> str:
        return self.fields[uid].get(field, "") if uid in self.fields else ""

    def number(self, uid: str | None, field: str) -> float:
        """A value, or 0 if it is not given."""
        try:
            return float(self.get(uid, field) or 0)
        except ValueError:
            return float("nan")

    def control_of(self, uid: str) -> str:
        control = self.get(uid, "RegulatingCondEq.RegulatingControl")
        return control or self.get(uid, "TapChanger.TapChangerControl")

    def regulates(self, uid: str) -> bool:
        """Whether both a device and its control are switched on."""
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

    def _gather(self, name: str, document: Document) -> bytes:
        """Returns the body with flags spelled out: XML allows 1, which PowSyBl reads as false."""
        fields: dict[str, str] = {}
        mended = Document(name, "utf-8", b"", document.body)
        for element in document.elements():
            if element.depth == 2:
                fields[element.tag] = self._value(element, mended)
                if element.tag == "Model.profile" and "SteadyStateHypothesis" in element.text:
                    self.hypotheses += [] if name in self.hypotheses else [name]
            elif element.depth == 1:
                self._add(element, fields, document.name)
                fields = {}
        return mended.edited_body()

    def _value(self, element: Element, mended: Document) -> str:
        tag, text = element.tag, element.text.strip()
        if not text or not element.parent:
            return id_of(element)
        is_flag = text not in ("true", "false") and _FLAG.fullmatch(tag)
        if is_flag and (truth := _TRUTH.get(text.lower())):
            mended.set_text(element, truth)
            return truth
        if is_flag or (_DECIMAL_COMMA.fullmatch(text) and not tag.startswith("IdentifiedObject")):
            self.malformed.append((id_of(element.parent), tag))
        return text

    def _add(self, element: Element, fields: dict[str, str], where: str) -> None:
        if element.tag == "DifferenceModel":
            raise InputError(f"{where}: it holds changes to a model; export the whole model")
        uid = id_of(element)
        # Other profiles may speak of an object by a more general class.
        if uid not in self.classes or any(key.endswith(":ID") for key in element.attributes):
            self.classes[uid] = element.tag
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
    for key, value in element.attributes.items():
        if key.endswith((":ID", ":about", ":resource")):
            uid = value.rpartition("#")[2].removeprefix("urn:uuid:").removeprefix("_")
            return unquote_plus(uid)
    return ""
