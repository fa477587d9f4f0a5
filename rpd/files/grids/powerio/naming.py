"""Names for the elements that powerio reads."""

from collections import Counter, defaultdict
from itertools import count

from rpd.files.grids.draft import Draft
from rpd.files.grids.powerio.parsed import Parsed, Record

_NAMED_FORMATS = {"pypsa-csv", "goc3-json"}


class Names:
    """Bus numbers and circuit ids where the format has those, else the file's names or ids."""

    def __init__(self, parsed: Parsed, draft: Draft) -> None:
        self._draft = draft
        self._numbered = parsed.network["source_format"] not in _NAMED_FORMATS
        self._invented_ids = set(parsed.network.get("generated_uids", ()))
        self._circuits: dict[str, set[str]] = defaultdict(set)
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
        if not self._numbered and record["uid"] not in self._invented_ids:
            return str(self._labels.get(record["uid"], record["uid"])).strip()
        stem = prefix + "-".join(self.bus[bus] for bus in buses)
        used = self._circuits[stem]
        # powerio leaves out an id that is the lowest free number.
        circuit = circuit or record.get("extras", {}).get("id")
        circuit = str(circuit or next(n for n in count(1) if str(n) not in used)).strip()
        used.add(circuit)
        return f"{stem}-{circuit}"

    def claim(self, record: Record, prefix: str, *buses: int, circuit: str | None = None) -> str:
        return self._draft.claim(self.of(record, prefix, *buses, circuit=circuit))
