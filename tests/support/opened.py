"""What a stored result or day opens to, in a form that is short enough to keep.

`python tests/support/opened.py FOLDER...` prints the entries of tests/data/opened.json for those
folders of tests/data. Run it with the release that wrote them.
"""

import json
import sys
import zlib
from pathlib import Path

import pandas as pd

import rpd

DATA = Path(__file__).parents[1] / "data"
RESULT_TABLES = ("curve", "setpoints", "buses", "branches", "binding", "instructions", "reserves")
DAY_TABLES = (
    *("periods", "setpoints", "instructions", "settlement", "genco_settlement", "units"),
    *("gencos", "relaxed_limits", "binding", "studies", "extremes"),
)


def opened(name):
    """Every field and table, by name. Those of a day's periods begin with the period's number."""
    if (DATA / name / "result.json").exists():
        return _of_result(rpd.Result.load(DATA / name))
    day = rpd.Day.load(DATA / name)
    found = {it: getattr(day, it) for it in DAY_TABLES}
    found |= {it: x for it, x in day.to_dict().items() if it not in found}
    for number in day.periods.index[day.periods["status"] != "failed"]:
        period = _of_result(day.result(day.labels[number]))
        found[f"{number}.energy_price"] = period.pop("settings")["energy_price"]
        found |= {f"{number}.{it}": x for it, x in period.items()}
    return found


def _of_result(result):
    found = result.to_dict() | {name: getattr(result, name) for name in RESULT_TABLES}
    found |= {f"study-{name}": study.table for name, study in result.studies.items()}
    found["assumes_energy_price"] = result.settings.assumes_energy_price
    if result.period:
        found |= {"period.time": result.period.time, "period.loads": result.period.loads}
    return found


def brief(value, columns=None):
    """A table is its columns' names and a checksum of their values, to nine digits."""
    if not isinstance(value, pd.DataFrame):
        return value
    table = value.reset_index(drop=value.index.name is None)
    table = table if columns is None else table[columns.split()]
    text = table.to_csv(index=False, float_format="%.9g", lineterminator="\n")
    return {"columns": " ".join(table), "checksum": zlib.crc32(text.encode())}


if __name__ == "__main__":
    entries = (f'"{it}": {json.dumps(opened(it), default=brief)}' for it in sys.argv[1:])
    print("{", ",\n".join(entries), "}", sep="\n")
