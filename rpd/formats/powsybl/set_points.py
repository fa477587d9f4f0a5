"""The values that an edit gives to a file, in terms of PowSyBl's tables."""

import math
from dataclasses import dataclass

from rpd.formats.powsybl.injections import Origin
from rpd.formats.powsybl.taps import Tap


@dataclass(frozen=True)
class SetPoint:
    """`field` is one of these.

    - "p" or "q", as drawn; "sections" or "step";
    - a control's target: "v" or "local_v" in kV, or "flow" as the file counts it;
    - "share" in per cent; or "off", which switches a unit's regulator off.
    """

    name: str
    of: Origin | Tap
    field: str
    value: float


class SetPoints(list[SetPoint]):
    def add(self, name: str, of: Origin | Tap, field: str, new: float, *old: float) -> None:
        """`old` is what the file has in each place for it. Nothing is added if all are right."""
        if not old or not all(math.isclose(new, it, rel_tol=1e-10, abs_tol=1e-10) for it in old):
            self.append(SetPoint(name, of, field, new))
