"""What CGMES, XIIDM and UCTE each say beyond the network that PowSyBl makes of them."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass

from rpd.case.elements import Law
from rpd.formats.powsybl.network import Network, Row
from rpd.formats.powsybl.taps import Tap

Terminal = tuple[str, str]  # an element's id and one of its sides

# An id, and what the reader adds to it to name a part of the element.
_PART = re.compile(r"(.*?)((?:-(?:w\d|star|open|from|to|boundary|exchange|generation))*)", re.S)


@dataclass(frozen=True)
class FlowControl:
    """It holds "p" or "q" into `terminal` at `target`, or keeps the current "i" below it.

    The file's own value is `sign` times the target. A terminal that cannot be told is None.
    """

    quantity: str
    terminal: Terminal | None
    target: float
    sign: int = 1


@dataclass(frozen=True)
class Border:
    """The far end of a boundary line: what its bus, its exchange and its generation are named."""

    bus: str
    exchange: str
    generation: str
    is_from_end: bool = False
    area: str | None = None
    node: str | None = None


@dataclass(frozen=True)
class Zone:
    """Secondary voltage control: the ids that may name its pilot bus, and its generators'."""

    name: str
    pilots: list[str]
    target_kv: float
    units: list[str]


class Dialect:
    """`labels` gives the name of every object in the file that has one, by id."""

    # Whether each half of a tie line is a line of its own, with half its charging at each end.
    has_border_nodes = True
    # Whether buses that closed switches join are one bus of the case.
    merges_buses = True
    # Whether an edit can give generators new shares of Q.
    writes_shares = True

    def __init__(self, network: Network, labels: Mapping[str, str]) -> None:
        self.network = network
        uses = Counter(labels.values())
        self._labels = {uid: text for uid, text in labels.items() if uses[text] == 1}
        self._shared_labels = {uid: text for uid, text in labels.items() if uses[text] > 1}
        self.out_of_service: set[str] = set()
        self.zones: list[Zone] = []

    def name(self, uid: str) -> str:
        """An element's name if nothing else in the file has it, else its id."""
        return self._labels.get(uid, "").strip() or uid.strip()

    def label(self, name: str) -> str:
        """What people call the element that the case has under `name`, if that is an id."""
        parts = _PART.fullmatch(name)
        for uid, part in ((name, ""), parts.groups() if parts else ("", "")):
            if (text := self._shared_labels.get(uid, "").strip()) not in ("", uid):
                return text + part
        return ""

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

    def laws(self, uid: str) -> tuple[Law, Law]:
        """How a load's P and Q follow its voltage."""
        return (), ()

    def flow_control(self, row: Row, tap: Tap | None = None) -> FlowControl | None:
        """The control of a flow that is on in a generator, or in a transformer's `tap`."""
        return None

    def slope(self, row: Row) -> float:
        """The kV by which a regulator lets the voltage rise for each MVAr that it draws."""
        return 0.0

    def allowed_kv(self, uid: str) -> tuple[float, float]:
        """The lowest and the highest target of a device or a tap changer; 0 if there is none."""
        return 0.0, 0.0

    def tap_changer(self, tap: Tap) -> str:
        """Its own id, if it has one."""
        return ""

    def regulated_terminal(self, uid: str) -> Terminal:
        """Where a battery measures the voltage that it holds."""
        return uid, ""

    def angle_references(self) -> list[str]:
        """Ids of the buses that the file's solution takes as its references."""
        return []


def law_of(*parts: tuple[float, float]) -> Law:
    """A law from weights and exponents. One of constant power is no law."""
    total = sum(weight for weight, _ in parts)
    if not (total > 0 and all(abs(exponent) < 100 for _, exponent in parts)):
        return ()
    law = tuple((weight / total, float(exponent)) for weight, exponent in parts if weight)
    return law if any(exponent for _, exponent in law) else ()
