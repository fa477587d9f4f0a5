"""Where two columns could be meant for one quantity, zone and time."""

import re
from collections import defaultdict
from itertools import combinations
from pathlib import Path

from rpd.errors import name_list
from rpd.files.tables.table import fold
from rpd.schedule.downloads import layouts as h
from rpd.schedule.downloads.choices import Choices
from rpd.schedule.downloads.series import Reading, Series

_NOUNS = {h.PRICE: "energy price", h.LOAD_MVAR: "reactive load", h.GENERATION_MVAR: "reading"}
# One column, or one file's columns for the types of plant.
_Option = list[Series]


def settle_rivals(reading: Reading, choices: Choices) -> None:
    """Leaves one source for each quantity, zone and time, or asks which."""
    wanted = {fold(text) for text in choices.use}
    prices = [it for it in reading.series if it.meaning.role == h.PRICE]
    if picked := [it for it in prices if fold(it.meaning.name or it.heading) in wanted]:
        zones = {fold(it.meaning.name): it.meaning.name for it in picked if it.meaning.name}
        if len(zones) > 1:
            reading.problems.append(
                f"use names the prices of {name_list(zones.values())}, but only one can hold "
                "everywhere; name one, or give each zone its areas with --zone"
            )
        others = [it for it in reading.series if it not in prices]
        whole_grid = [it.with_meaning(name="") for it in picked]
        reading.series = [*whole_grid, *others]
    groups: dict[tuple[str, str], dict[tuple[str, str], _Option]] = defaultdict(dict)
    own_uses = [it for it in reading.series if it.meaning.part == h.OWN_USE]
    for it in (it for it in reading.series if it not in own_uses):
        name = it.meaning.name if it.meaning.is_exact else fold(it.meaning.name)
        options = groups[it.meaning.role, name or "total"]
        options.setdefault((it.file, "" if it.meaning.part else it.heading), []).append(it)
    reading.series = [
        series
        for options in groups.values()
        for option in _chosen(list(options.values()), reading, choices)
        for series in _terms(option, reading)
    ]
    _take_off(own_uses, reading)


def _take_off(own_uses: list[Series], reading: Reading) -> None:
    """What the plants consume goes with the generation of the same file and zone."""
    kept = {(it.file, it.meaning.role, it.meaning.name) for it in reading.series}
    for it in (it for it in own_uses if it.has_values):
        is_kept = (it.file, h.GENERATION, it.meaning.name) in kept
        reading.series += [it] * is_kept
        fate = "taken off the generation" if is_kept else "left out"
        reading.notes.append(f"{it.heading!r} is what the plants consume, and is {fate}.")


def _chosen(options: list[_Option], reading: Reading, choices: Choices) -> list[_Option]:
    with_total = {it[0].file for it in options if not it[0].meaning.part}
    options = [it for it in options if not (it[0].meaning.part and it[0].file in with_total)]
    for word in map(fold, choices.use):
        named = [it for it in options if _answers_to(it[0], word)]
        options = _without_rivals_of(named, options)
    options = _without_rivals_of([it for it in options if any(s.has_values for s in it)], options)
    for first, second in combinations(options, 2):
        if _overlap(first, second):
            reading.problems.append(_question(first[0], second[0]))
            return [first]
    return options


def _answers_to(series: Series, word: str) -> bool:
    return word in fold(series.heading) or word == fold(Path(series.file).name)


def _without_rivals_of(better: list[_Option], options: list[_Option]) -> list[_Option]:
    return [it for it in options if it in better or not any(_overlap(it, b) for b in better)]


def _overlap(first: _Option, second: _Option) -> bool:
    one, other = first[0].axis, second[0].axis
    if one is None or other is None:
        return first[0].file == second[0].file
    return max(one.starts[0], other.starts[0]) < min(one.ends[-1], other.ends[-1])


def _question(first: Series, second: Series) -> str:
    meaning = first.meaning
    what = _NOUNS.get(meaning.role, meaning.role) + f" of {meaning.name}" * bool(meaning.name)
    names = [first.heading, second.heading]
    if fold(names[0]) == fold(names[1]) or meaning.part or second.meaning.part:
        names = [Path(it.file).name for it in (first, second)]
    both = f"{names[0]!r} and {names[1]!r} could each be the {what}"
    if names[0] == names[1]:
        return f"two tables give the {what} for the same time; keep one"
    words = [name.replace("(", " ").replace(")", " ").split() for name in names]
    answers = [
        next(
            (word for word in reversed(own) if fold(word) not in fold(other) and word.isalpha()),
            name,
        )
        for own, name, other in zip(words, names, names[::-1], strict=True)
    ]
    return f"{both}; choose with --use {answers[0]!r} or --use {answers[1]!r}"


def _terms(option: _Option, reading: Reading) -> _Option:
    """The types of plant that have an output. Wind and sun alone are not a zone's generation."""
    if not option[0].meaning.part:
        return option
    terms = [it for it in option if it.has_values] or option[:1]
    plants = list(dict.fromkeys(it.meaning.part for it in terms))
    whose = f"generation of {option[0].meaning.name or 'the grid'}"
    if all(re.search(h.WEATHER, it.meaning.part, re.IGNORECASE) for it in option):
        reading.problems.append(
            f"{name_list(plants)} is only a part of the {whose}; give all types of plant, or name "
            f"the unit, as in --column '{option[0].heading}=generation:NAME'"
        )
    pumps = ", less what they consume" * any(it.meaning.is_consumed for it in terms)
    reading.notes.append(f"The {whose} is the sum of {name_list(plants, 4)}{pumps}.")
    return terms
