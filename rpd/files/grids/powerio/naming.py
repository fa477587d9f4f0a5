"""Names for the elements that powerio reads."""

from collections import defaultdict
from itertools import count

from rpd.files.grids.draft import Draft
from rpd.files.grids.powerio.parsed import Parsed, Record


class Names:
    """A bus is named by its number, and other elements by their buses and circuit ids."""

    def __init__(self, parsed: Parsed, draft: Draft) -> None:
        self._draft = draft
        self._circuits: dict[str, set[str]] = defaultdict(set)
        self._metadata = {
            (entry["component"]["component_type"], entry["component"]["local_id"]): entry
            for entry in parsed.details("component_metadata")
        }
        self.bus = {bus["id"]: draft.claim(str(bus["id"])) for bus in parsed.network["buses"]}

    def properties(self, kind: str, record: Record) -> Record:
        """What the source format says of an element beyond powerio's own model."""
        return self._metadata.get((kind, record["uid"]), {}).get("properties", {})

    def of(self, record: Record, prefix: str, *buses: int, circuit: str | None = None) -> str:
        """A name, not yet claimed, such as G3000-1 or 3000-3245-2."""
        stem = prefix + "-".join(self.bus[bus] for bus in buses)
        used = self._circuits[stem]
        # powerio leaves out an id that is the lowest free number.
        circuit = circuit or record.get("extras", {}).get("id")
        circuit = str(circuit or next(n for n in count(1) if str(n) not in used)).strip()
        used.add(circuit)
        return f"{stem}-{circuit}"

    def claim(self, record: Record, prefix: str, *buses: int, circuit: str | None = None) -> str:
        return self._draft.claim(self.of(record, prefix, *buses, circuit=circuit))
