"""Faults in a RAW file's records, each with its line."""

from collections.abc import Iterator

from rpd.files.grids.psse.sections import Line, RawFile

# The fields of each line in revisions 32 and 33: bus number, integer, real or text.
_WINDING = "rrrrrriirrrriirrr"
_OWNERS = "ir" * 4
_LAYOUTS = {
    "BUS": ["itriiiirrrrrr"],
    "LOAD": ["btiiirrrrrriii"],
    "FIXED SHUNT": ["btirr"],
    "GENERATOR": [f"btrrrrrirrrrrrirrr{_OWNERS}ir"],
    "BRANCH": [f"bbtrrrrrrrrrriir{_OWNERS}"],
    "TRANSFORMER": [f"bbbtiiirriti{_OWNERS}t", "r" * 11, _WINDING, _WINDING, _WINDING],
    "SWITCHED SHUNT": ["biiirrirtr" + "ir" * 8],
}
# Later revisions move fields around; these leading ones stay where they are.
_STABLE_FIELDS = {"BUS": 13, "LOAD": 14, "FIXED SHUNT": 5, "GENERATOR": 8, "BRANCH": 6}
_STABLE_FIELDS |= {"TRANSFORMER": 6, "SWITCHED SHUNT": 1}
_KEY_FIELDS = {"BUS": 1, "LOAD": 2, "FIXED SHUNT": 2, "GENERATOR": 2, "BRANCH": 3, "TRANSFORMER": 4}
_LEAST_FIELDS = {"BRANCH": 5, "TRANSFORMER": 2}


def record_problems(raw: RawFile) -> Iterator[str]:
    buses = {line.text(0).lstrip("0") for line in raw.first_lines("BUS")}
    for section, layouts in _LAYOUTS.items():
        noun = section.lower()
        seen: dict[tuple[str, ...], int] = {}
        for record in raw.records[section]:
            first = record[0]
            for line, layout in zip(record, layouts, strict=False):
                if raw.revision >= 34:
                    layout = layout[: _STABLE_FIELDS[section]].ljust(len(line.fields), "t")
                yield from _line_problems(line, layout, noun, buses)
            if len(first.fields) < _LEAST_FIELDS.get(section, 1):
                yield f"line {first.number}: this {noun} record is cut short; complete it"
            key = tuple(first.text(i, "1").lstrip("-") for i in range(_KEY_FIELDS.get(section, 0)))
            if key and seen.setdefault(key, first.number) != first.number:
                yield (
                    f"line {first.number}: {noun} {'-'.join(key)} is also on line {seen[key]}; "
                    "give each its own number or id"
                )
    for line in raw.first_lines("BUS"):
        if line.text(3, "1") not in ("1", "2", "3", "4"):
            yield f"line {line.number}: bus {line.text(0)} has type {line.text(3)}; give 1 to 4"


def _line_problems(line: Line, layout: str, noun: str, buses: set[str]) -> Iterator[str]:
    """Only the first fault: one shifted field makes all that follow look wrong."""
    if len(line.fields) > len(layout):
        yield (
            f"line {line.number}: {len(line.fields)} fields, where this {noun} line has at most "
            f"{len(layout)}; look for decimal commas or a missing quote"
        )
        return
    for index, kind in enumerate(layout[: len(line.fields)]):
        if kind == "t":
            continue
        try:
            value = line.value(index)
        except ValueError as error:
            yield str(error)
            return
        if kind != "r" and not value.is_integer():
            yield f"line {line.number}: field {index + 1} is {value:g}; give a whole number"
            return
        if kind == "b" and (value or index < 2) and str(abs(int(value))) not in buses:
            yield (
                f"line {line.number}: {noun} at unknown bus {abs(int(value))}; add the bus or "
                "correct the number"
            )
