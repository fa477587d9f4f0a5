"""A folder that format version 1 wrote. Every later release must open it whole."""

import json
from pathlib import Path

import pandas as pd

import rpd

STORED = Path(__file__).parents[1] / "data" / "result-v1"


def test_every_stored_field_opens():
    stored = json.loads((STORED / "result.json").read_text("utf-8"))
    opened = rpd.Result.load(STORED).to_dict()
    assert opened["settings"].items() >= stored.pop("settings").items()
    for name in stored.keys() - {"format", "version", "tables"}:
        assert opened[name] == stored[name], name


def test_every_stored_table_opens():
    result, files = rpd.Result.load(STORED), list(STORED.glob("*.csv"))
    assert len(files) == 10
    for file in files:
        name = file.stem.removeprefix("study-")
        table = getattr(result, name) if name == file.stem else result.studies[name].table
        numbers = pd.read_csv(file).select_dtypes(float)
        numbers = numbers.dropna(axis="columns", how="all")
        pd.testing.assert_frame_equal(table.reset_index()[numbers.columns], numbers, rtol=1e-12)


def test_it_still_gives_a_report(tmp_path):
    rpd.Result.load(STORED).report(tmp_path / "report.html")
    assert "€/MVArh" in (tmp_path / "report.html").read_text("utf-8")
