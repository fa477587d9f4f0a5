"""Names for the elements that powerio reads."""

from collections import Counter

from rpd.files.readers.draft import Draft
from rpd.files.readers.parsed import Parsed, Record

_NAMED_FORMATS = {"xiidm", "jiidm", "cgmes", "ucte", "pypsa-csv", "goc3-json"}


class Names:
    """Bus numbers and circuit ids where the format has those, else the file's names or ids."""

    def __init__(self, parsed: Parsed, draft: Draft) -> None:
        self._draft = draft
        self._numbered = parsed.network["source_format"] not in _NAMED_FORMATS
        self._has_circuit_ids = parsed.network["source_format"].startswith("psse")
        self._count: Counter[str] = Counter()
        self._metadata = {
            (entry["component"]["component_type"], entry["component"]["local_id"]): entry
            for entry in parsed.details("component_metadata")
        }
        labels = {uid: entry.get("name") for (_, uid), entry in self._metadata.items()}
        uses = Counter(labels.values())
        self._labels = {uid: label for uid, label in labels.items() if label and uses[label] == 1}
        buses = parsed.network["buses"]
        uses = Counter(bus["name"] for bus in buses)
        self.bus: dict[int, str] = {}
        for bus in buses:
            label = bus["name"] if uses[bus["name"]] == 1 else None
            label = None if self._numbered else self._labels.get(label) or label or bus["uid"]
            self.bus[bus["id"]] = draft.claim((label or "").strip() or str(bus["id"]))

    def properties(self, kind: str, record: Record) -> Record:
        """What the source format says of an element beyond powerio's own model."""
        return self._metadata.get((kind, record["uid"]), {}).get("properties", {})

    def of(self, record: Record, prefix: str, *buses: int, circuit: str | None = None) -> str:
        """A name, not yet claimed, such as G3000-1 or 3000-3245-2."""
        if not self._numbered and record.get("uid"):
            return self._labels.get(record["uid"], record["uid"]).strip()
        stem = prefix + "-".join(self.bus[bus] for bus in buses)
        self._count[stem] += 1
        circuit = circuit or record.get("extras", {}).get("id")
        # powerio leaves out the id where it is PSS/E's default, 1.
        default = 1 if self._has_circuit_ids else self._count[stem]
        return f"{stem}-{str(circuit or default).strip()}"

    def claim(self, record: Record, prefix: str, *buses: int, circuit: str | None = None) -> str:
        return self._draft.claim(self.of(record, prefix, *buses, circuit=circuit))
