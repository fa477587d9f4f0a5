"""What CGMES, XIIDM and UCTE each say beyond the network that PowSyBl makes of them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from rpd.files.grids.powsybl.network import Network, Row


@dataclass(frozen=True)
class Border:
    """The far end of a boundary line: what its bus, its exchange and its generation are named."""

    bus: str
    exchange: str
    generation: str
    is_from_end: bool = False
    area: str | None = None
    node: str | None = None


class Dialect:
    """`labels` gives the name of every object in the file that has one, by id."""

    # Whether each half of a tie line is a line of its own, with half its charging at each end.
    has_border_nodes = True
    # Whether buses that closed switches join are one bus of the case.
    merges_buses = True

    def __init__(self, network: Network, labels: Mapping[str, str]) -> None:
        self.network = network
        uses = Counter(labels.values())
        self._labels = {uid: text for uid, text in labels.items() if uses[text] == 1}
        self.out_of_service: set[str] = set()

    def name(self, uid: str) -> str:
        """An element's name if nothing else in the file has it, else its id."""
        return self._labels.get(uid, "").strip() or uid.strip()

    def transformer_name(self, uid: str) -> str:
        return self.name(uid)

    def switch_name(self, uid: str) -> str:
        return self.name(uid)

    def node(self, uid: str, side: str) -> str | None:
        """The id of the file's own bus at one end of an element, where PowSyBl has another."""
        return None

    def bus_name(self, uid: str) -> str:
        return self.name(uid)

    def border(self, line: Row) -> Border:
        name = self.name(line["id"])
        return Border(f"{name}-boundary", f"{name}-exchange", f"{name}-generation")

    def stated(self, uid: str, p: float, q: float) -> complex:
        """What the file says that an element draws, where PowSyBl has `p` and `q`."""
        return complex(p, q)

    def angle_references(self) -> list[str]:
        """Ids of the buses that the file's solution takes as its references."""
        return []
