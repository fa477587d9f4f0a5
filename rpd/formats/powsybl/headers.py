"""The headers of an edited CGMES set: new model ids, their time, and the links between them."""

import hashlib
import uuid
from collections import defaultdict
from collections.abc import Iterable, Mapping

from rpd.formats.powsybl.markup import Document, Element, moved_time

_SSH, _SV = "SteadyStateHypothesis", "StateVariables"
# The profiles that describe one moment.
_OF_A_MOMENT = (_SSH, _SV, "/Topology/", "/Topology-")


class _Header:
    def __init__(self, document: Document) -> None:
        self.document, self.id = document, ""
        self._fields: dict[str, list[Element]] = defaultdict(list)
        for element in document.elements():
            if element.tag == "FullModel":
                self._element, self.id = element, _link(element)[1]
                break
            if element.parent and element.parent.tag == "FullModel":
                self._fields[element.tag.removeprefix("Model.")].append(element)
        self.needs = {_link(it)[1] for it in self._fields["DependentOn"]}

    def has(self, *profiles: str) -> bool:
        return any(profile in it.text for it in self._fields["profile"] for profile in profiles)

    def set_time(self, time: str) -> None:
        for element in self._fields["scenarioTime"]:
            old = element.text.strip()
            if old and (new := moved_time(old, time, in_utc=True)) != old:
                self.document.set_text(element, new)

    def renew(self, ids: Mapping[str, str], also_needs: Iterable[str]) -> None:
        """`ids` has the new id for each old one."""
        document, about = self.document, _link(self._element)[0]
        document.set_attribute(self._element, about, ids[self.id])
        for element in self._fields["version"]:
            if (old := element.text.strip()).isdecimal():
                document.set_text(element, str(int(old) + 1).zfill(len(old)))
        for element in self._fields["DependentOn"]:
            key, old = _link(element)
            document.set_attribute(element, key, ids.get(old, old))
        for element in self._fields["Supersedes"]:
            document.remove(element)
        prefix, rdf = document.prefix(self._element), about.removesuffix("about")
        links = [*(("DependentOn", ids[it]) for it in also_needs), ("Supersedes", self.id)]
        for field, uid in links:
            document.append(self._element, f"{prefix}Model.{field}", {f"{rdf}resource": uid})


def renew_headers(documents: Iterable[Document], time: str) -> None:
    """A profile that was edited is a new model, and so is each that depends on a new one."""
    headers = [header for header in map(_Header, documents) if header.id]
    for header in headers:
        if time and header.has(*_OF_A_MOMENT):
            header.set_time(time)
    new = [header for header in headers if header.document.is_edited]
    for header in new:  # the list grows
        new += [it for it in headers if header.id in it.needs and it not in new]
    # An id follows from the content, so that the same edit gives the same file.
    hypotheses = [header for header in new if header.has(_SSH)]
    state = "".join(sorted(map(_digest, hypotheses)))
    ids = {it.id: uuid.uuid5(uuid.NAMESPACE_OID, state + _digest(it)).urn for it in new}
    for header in new:
        # A solution depends on its set points, by itself or through its topology.
        known = header.needs.union(*(it.needs for it in headers if it.id in header.needs))
        lacking = [it.id for it in hypotheses if it.id not in known and it is not header]
        header.renew(ids, lacking if header.has(_SV) else ())


def _digest(header: _Header) -> str:
    return hashlib.sha256(header.document.edited_body()).hexdigest()


def _link(element: Element) -> tuple[str, str]:
    """The attribute by which an element names a model, and its value."""
    links = (it for it in element.attributes.items() if it[0].endswith((":about", ":resource")))
    return next(links, ("", ""))
