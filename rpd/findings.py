"""Warnings and notes as records, and the sentences that word them."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from string import Formatter
from typing import Any, NamedTuple

from rpd.errors import name_list

WARNING, NOTE = "warning", "note"


class Finding(NamedTuple):
    """`size` says how bad it is among its kind. `value` and `bound` are the worst `element`'s."""

    kind: str
    severity: str
    text: str
    size: float = 0.0
    element: str = ""
    value: float | None = None
    bound: float | None = None
    time: str = ""

    def __str__(self) -> str:
        return self.text


class Item(NamedTuple):
    """An element that a finding is about."""

    element: str
    value: float | None = None
    bound: float | None = None
    limit: str = ""
    unit: str = ""


_GIVE_LIMITS = "Give q_min_mvar and q_max_mvar, a curve or a machine's rating in a unit table."
# By kind, worst first. A slash parts the forms of one kind.
_WARNINGS = {
    "failed": "The totals leave out {size:,} of {periods:,} periods, which failed: {times}.",
    "earlier release/no warnings": (
        "An earlier release solved this, and recorded no warnings and no losses at the case's own "
        "set points. Where ratings could not be met, it shaved the overload with voltage, whatever "
        "that cost in losses. To apply today's rules, run the day into a new folder."
    ),
    "earlier release/one slack": (
        "An earlier release left the schedule's imbalance to the reference bus at the case's own "
        "set points, which distorts the gain. To have it shared, run the day into a new folder."
    ),
    "case": "{text}",
    "losses": (
        "The losses end {size:mw} MW above those at the case's own set points ({value:mw} against "
        "{bound:mw} MW)."
    ),
    "congestion": (
        "Congestion overloads {count:branch, which needs|branches, which need} active redispatch: "
        "{items}."
    ),
    "limits": "The answer breaks {count:limit|limits}: {items}.",
    "limits/start": (
        "The start, but not the answer, breaks {count:limit|limits}, now widened: {items}."
    ),
    "limits/widened": "Limits were widened: {items}.",
    "moves": (
        "No set points were found that keep max_move_pu. Targets move up to {size:.2g} p.u. "
        "further from the period before: {items}."
    ),
    "steps": "No plan was found that keeps max_steps. It is passed here by {items}.",
    "absent units": "The unit table names {items}, which no grid of the run has.",
    "q limits:zero": (
        "The Q limits of {items} look missing: they are 0 and 0, though the case has them regulate "
        f"or give Q. {_GIVE_LIMITS}"
    ),
    "q limits:none": (
        "Q limits look missing, so the answer asks more than their size of {items}. " + _GIVE_LIMITS
    ),
    "loads": (
        "Loads that follow their voltage take the savings from {bound:z,.2f} to {value:z,.2f} "
        "{currency}/h, unless tap changers below the grid restore them."
    ),
    "loads/no flow": "{text}",
    "targets": (
        "Units that do not take part are given a new voltage target, and the answer fails if they "
        "keep their own: {items}."
    ),
    "outages": "The new set points make {count} of {outages} outages worse: {items}.",
    "cost": (
        "With its payments, the TSO spends {size:,.2f} {currency}/h more than the losses cost at "
        "the case's own set points."
    ),
    "ratings": (
        "Meeting the branch ratings adds {size:mw} MW to the losses at the start, and the lowest "
        "voltage ends at {value:.3f} p.u. Active redispatch may be cheaper; congestion='leave' "
        "leaves such overloads to it."
    ),
    "room": "Reactive room is used up: {units}.",
    "balance": (
        "The scheduled generation does not match the load and the losses, so the units produce "
        "{size:mw} MW {value:more/less} than scheduled."
    ),
    "risk:scenarios": "In the worst scenario, the TSO loses {size:,.2f} {currency}/h.",
    "risk:line_error": (
        "In the worst sample of the line data, the TSO loses {size:,.2f} {currency}/h."
    ),
    "prices": "The curve leaves out {size:price|prices} with no optimum found.",
    "setting": "The setting {of} applies to no element: {why}.",
    "energy price": "No energy price was given, so {value:g} {currency}/MWh is assumed.",
}
_NOTES = {
    "missed": "{of!r} is missed by {size:.1f} {unit}, as it has nothing left to scale.",
    "beyond limits": "{of!r} is {size:.1f} MW {value:above/below} its units' limits.",
    "negative load": "{of!r} leaves {value:.1f} MW for the loads that it scales.",
    "far from case": "{text}",
    "imbalance": "The schedule is out of balance: {value:+.5g} MW is {how}.",
    "imbalance/island": (
        "The schedule around bus {items} is out of balance: {value:+.5g} MW is {how}."
    ),
    "overloads left": (
        "Overloads are left to redispatch: curing them adds {size:.3f} MW to the losses."
    ),
    "no operating point": (
        "The case has no stored solution, and no power flow within its units' limits. So the start "
        "is the allocation, and the gain and the outages count from there."
    ),
    "resting": (
        "Units at a Q limit keep their targets and sell nothing, as new targets would make an "
        "outage worse: {items}. Check the set points with the Q limits on."
    ),
    "secured start": (
        "So that it makes no outage worse, the start shifts {size:.1f} MVAr more, unpaid."
    ),
    "earlier start": (
        "The earlier result's Q0 does not fit this case, so the start lies {size:,.2f} MVAr from "
        "it, unpaid. At a given price, and without devices, every shift counts from that Q0."
    ),
    "insecure allocation": (
        "No allocation was found that makes no outage worse, so the start is the case's own."
    ),
    "band": (
        "Towards the voltage band, the start shifts {size:.1f} MVAr from the case's own set "
        "points, unpaid. That changes the losses by {value:+.3f} MW."
    ),
    "shunts": (
        "Bus shunts draw {size:.1f} MW of the losses. If they stand for loads, model them as "
        "loads, or the TSO pays to lower their voltage."
    ),
    "coarse step": "The step {value:g} is too coarse to find a fair price; lower it or give none.",
    "no follower": "The follower was not solved, so what your function adds to it has no effect.",
    "failed prices": "No optimum was found at these prices, which the curve leaves out: {prices}.",
    "poorer optima": "These prices kept a poorer local optimum than a neighbour's: {prices}.",
}
# Sentences that may follow a finding's own.
_ADDITIONS = {
    "cures": "Those break {cured:limit|limits} that the new ones keep.",
    "from allocation": (
        "The savings count from the allocation; start='case' counts from the case."
    ),
    "own break too": "So do the case's own set points; voltage_band_pu moves them inside.",
    "none keep all": "No set points were found that keep every voltage limit.",
    "secure": "secure=True prevents that.",
    "hold voltage": "non_sellers='hold-voltage' leaves them at their own.",
    "shared target": "They hold one voltage together with units that sell.",
    "reserve": "reserve_share keeps some back.",
    "one slack": "In the case's own losses, the reference bus takes all of that.",
    "scales": "All prices and amounts scale with it.",
    "decides": "It decides how much is bought at the given price.",
}
_WIDENED = "{limit} of {name} ({bound:.6g} to {value:.6g} {unit})", 3
# How a finding lists its items, and how many. Any other names five.
_ITEMS = {
    "congestion": ("{name} at {value:.1f} %", 5),
    "limits": ("{limit} of {name} ({value:.6g} against {bound:.6g} {unit})", 3),
    "limits/start": _WIDENED,
    "limits/widened": _WIDENED,
    "q limits:none": ("{name} ({value:,.0f} MVAr)", 5),
}
WARNING_KINDS = [form.partition("/")[0].partition(":")[0] for form in _WARNINGS]


def finding(
    form: str,
    size: float = 0.0,
    items: Sequence[Item] = (),
    *,
    also: Iterable[str] = (),
    name: Callable[[str], str] = str,
    **facts: Any,
) -> Finding:
    """`items` come worst first, and `name` gives what to call their elements.

    `facts` fill the sentence, and those of `also`. The fact `of` tells apart the findings of a
    kind that can occur several times.
    """
    worst = items[0] if items else Item("")
    facts = {"value": worst.value, "bound": worst.bound, **facts}
    line, most = _ITEMS.get(form, ("{name}", 5))
    listed = name_list((line.format(name=name(it.element), **it._asdict()) for it in items), most)
    template = " ".join([_WARNINGS.get(form) or _NOTES[form], *(_ADDITIONS[it] for it in also)])
    text = _Formatter().format(template, size=size, count=len(items), items=listed, **facts)
    kind = form.partition("/")[0] + (f":{facts['of']}" if "of" in facts else "")
    value, bound = (None if facts[it] is None else float(facts[it]) for it in ("value", "bound"))
    severity = WARNING if form in _WARNINGS else NOTE
    return Finding(kind, severity, text, float(size), str(worst.element), value, bound)


def limit_items(
    rows: Iterable[dict[str, Any]], value: str = "value", bound: str = "bound"
) -> list[Item]:
    """Rows of a table of limits. `value` and `bound` name their keys."""
    return [Item(it["element"], it[value], it[bound], it["limit"], it["unit"]) for it in rows]


def as_findings(notes: Iterable[str | Finding]) -> list[Finding]:
    """A note that is plain text has no figures to rank, and is a kind of its own."""
    return [it if isinstance(it, Finding) else Finding(it, NOTE, it) for it in notes]


def rank(found: Finding) -> int:
    """Warnings go by their kind, and notes after them. So does a kind that rpd no longer has."""
    family = found.kind.partition(":")[0]
    is_known = found.severity == WARNING and family in WARNING_KINDS
    return WARNING_KINDS.index(family) if is_known else len(WARNING_KINDS)


class Tally:
    """The findings of many periods, grouped by kind. It holds only the worst of each."""

    def __init__(self) -> None:
        self._worst: dict[tuple[str, str], Finding] = {}
        self._counts = Counter[tuple[str, str]]()
        self._varies = set[tuple[str, str]]()

    def add(self, time: str, findings: Iterable[Finding]) -> None:
        by_kind = {(it.severity, it.kind): it._replace(time=time) for it in findings}
        self._counts.update(by_kind.keys())
        for key, found in by_kind.items():
            worst = self._worst.setdefault(key, found)
            if found.text != worst.text:
                self._varies.add(key)
            if found.size > worst.size:
                self._worst[key] = found

    def sentences(
        self, severity: str, answered: int, periods: int, name: Callable[[str], str] = str
    ) -> Iterator[str]:
        """Each kind once. `name` gives what to call a time."""
        for found in sorted(self._worst.values(), key=rank):
            if found.severity != severity:
                continue
            key, when = (severity, found.kind), name(found.time)
            count, varies = self._counts[key], key in self._varies
            if count >= answered > 0 and not varies:
                yield found.text
            elif count == 1:
                yield f"At {when}: {found.text}"
            elif severity == WARNING:
                yield f"In {count:,} of {periods:,} periods, worst at {when}: {found.text}"
            else:
                which = "most at" if varies else "such as"
                yield f"In {count:,} periods, {which} {when}: {found.text}"


class _Formatter(Formatter):
    """Adds `{x:mw}`; `{count:one|many}`; and `{x:more/less}`, which goes by the sign."""

    def format_field(self, value: Any, format_spec: str) -> str:
        if "|" in format_spec:
            return f"{value:,} {format_spec.split('|')[value != 1]}"
        if "/" in format_spec:
            return format_spec.split("/")[int(value < 0)]
        if format_spec == "mw":
            format_spec = ",.1f" if abs(value) >= 50 else ",.3f"
        return format(value, format_spec)
