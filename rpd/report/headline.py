"""The one figure that text, cards and reports lead with, and the parts that add up to it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from rpd.report.numbers import counted
from rpd.settings import Settings

_OWN = "keeping the case's own set points"
_NO_OUTAGES = (
    "Outages were not studied. The new set points may make some worse; outages=True checks."
)


class Part(NamedTuple):
    name: str
    amount: float
    meaning: str


@dataclass(frozen=True)
class Headline:
    """`remarks` are sentences that belong with the gain, but are no part of its sum."""

    unit: str
    against: str
    parts: list[Part]
    remarks: list[str]

    @property
    def gain(self) -> float:
        """The sum of the parts as they are shown, to the cent."""
        return sum(round(part.amount, 2) for part in self.parts)

    @property
    def claim(self) -> str:
        if abs(self.gain) < 0.005:
            return "gains nothing"
        return f"{'gains' if self.gain > 0 else 'loses'} {abs(self.gain):,.2f} {self.unit}"

    @property
    def sentence(self) -> str:
        return f"The TSO {self.claim} against {self.against}"


def headline_of(
    money: Mapping[str, float],
    settings: Settings,
    unit: str,
    has_own_cost: list[bool],
    added_by_devices: float,
) -> Headline:
    remarks = list(_remarks(money, settings, unit, added_by_devices))
    return Headline(
        unit, against(has_own_cost, _start_name(settings)), list(_parts(money, settings)), remarks
    )


def against(has_own_cost: list[bool], start: str = "the start") -> str:
    """What the gain counts from, given a flag for each period."""
    if not (unknown := has_own_cost.count(False)):
        return _OWN
    if unknown == len(has_own_cost):
        return f"{start} (no operating point is known for the case)"
    return f"{_OWN}, or {start} in {counted(unknown, 'period')} with no known operating point"


def _start_name(settings: Settings) -> str:
    return "the allocation" if settings.start in ("allocate", "auto") else "the start"


def start_part(amount: float, settings: Settings) -> Iterator[Part]:
    """Nothing if the start is the case's own."""
    if round(amount, 2):
        how = {
            "allocate": "the allocation",
            "result": "the move to the earlier result's start",
        }.get(settings.to_dict()["start"], "the move into the limits")
        yield Part("The start", amount, f"{how}, which is not paid")


def _parts(money: Mapping[str, float], settings: Settings) -> Iterator[Part]:
    yield from start_part(money["savings_start"], settings)
    if settings.devices:
        switching = ", after switching costs" * bool(settings.switching_cost or settings.step_cost)
        yield Part(
            "The devices",
            money["savings_alone"],
            f"what taps and shunts could save alone{switching}",
        )
    added = " and your own terms" * bool(money["added_cost"])
    yield Part("The purchase", money["savings"], f"the savings after the payments{added}")


def _remarks(
    money: Mapping[str, float], settings: Settings, unit: str, added_by_devices: float
) -> Iterator[str]:
    if added_by_devices - money["savings_alone"] >= 0.01:
        yield (
            "The devices also make the purchase worth more. Without them, the TSO would gain "
            f"{added_by_devices:,.2f} {unit} less in all."
        )
    if settings.across_periods:
        cost = f"{money['plan_cost']:z,.2f} {unit}"
        yield f"The limits across periods cost {cost}. The gain is what is left after that."
    if not (settings.outages or settings.secure):
        yield _NO_OUTAGES
