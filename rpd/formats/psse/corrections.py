"""The tables by which a transformer's impedance follows its ratio or its phase shift."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import takewhile

import numpy as np

from rpd.formats.draft import Draft
from rpd.formats.notes import Note
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

_RATIOS = 0.5, 1.5  # PSS/E takes a table that reaches past these to be one of angles
_Point = tuple[float, complex]


@dataclass(frozen=True)
class Table:
    points: list[_Point]

    def factor(self, ratio: float, shift_deg: float, far_ratio: float) -> complex:
        """`ratio` is the winding's own, divided by `far_ratio`."""
        places, factors = zip(*sorted(self.points, key=lambda point: point[0]), strict=True)
        if places[0] < _RATIOS[0] or places[-1] > _RATIOS[1]:
            return complex(np.interp(shift_deg, places, factors))
        return complex(np.interp(ratio, np.multiply(places, 1 / far_ratio), factors))


def correction_tables(raw: RawFile, draft: Draft) -> dict[float, Table]:
    tables: dict[float, Table] = {}
    for record in raw.records["IMPEDANCE CORRECTION"]:
        points = list(takewhile(any, _points(record, raw.revision)))  # zeros end a table
        if record[0][0] in tables:
            draft.note(Note.REPEATED_CORRECTION_TABLE, record[0].place)
        elif points:
            tables[record[0][0]] = Table(points)
    return tables


def _points(record: list[Line], revision: int) -> Iterator[_Point]:
    """After the table's number come pairs; from revision 34, triples with a complex factor."""
    width = 3 if revision >= 34 else 2
    numbers = [line[k] for line in record for k in range(len(line.fields))][1:]
    for k in range(0, len(numbers) - width + 1, width):
        yield numbers[k], complex(*numbers[k + 1 : k + width])
