"""The warnings of many periods: each kind once, worst first, quoting its worst period."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from rpd.errors import name_list
from rpd.market.start.widening import describe_relaxed, severity, worst_first
from rpd.results.disk.period_file import FAILED
from rpd.results.warnings import Concern, rank


def day_warnings(labels: Sequence[str], summaries: Iterable[dict[str, Any]]) -> list[str]:
    worst: dict[str, tuple[Concern, str]] = {}
    counts, varies, failed = Counter[str](), set[str](), list[str]()
    for label, summary in zip(labels, summaries, strict=True):
        if summary["status"] == FAILED:
            failed.append(label)
            continue
        for concern in _concerns(summary):
            known, _ = worst.setdefault(concern.kind, (concern, label))
            counts[concern.kind] += 1
            if concern.text != known.text:
                varies.add(concern.kind)
            if concern.size > known.size:
                worst[concern.kind] = concern, label
    texts = []
    if failed:
        share = f"{len(failed):,} of {len(labels):,} periods"
        texts.append(f"The totals leave out {share}, which failed: {name_list(failed, 3)}.")
    for kind in sorted(worst, key=rank):
        (concern, label), count = worst[kind], counts[kind]
        if count == len(labels) - len(failed) and kind not in varies:
            texts.append(concern.text)
        elif count == 1:
            texts.append(f"At {label}: {concern.text}")
        else:
            texts.append(
                f"In {count:,} of {len(labels):,} periods, worst at {label}: {concern.text}"
            )
    return texts


def _concerns(summary: dict[str, Any]) -> Iterator[Concern]:
    """A period that was stored with no warnings still tells of its widened limits."""
    if summary.get("warnings"):
        for (kind, size), text in zip(
            summary["warning_sizes"].items(), summary["warnings"], strict=True
        ):
            yield Concern(kind, size, text)
    elif relaxed := worst_first(summary["relaxed_limits"]):
        text = f"Limits were widened: {describe_relaxed(relaxed, 3)}."
        yield Concern("limits", severity(relaxed[0]), text)
