"""A folder of each format version. Every later release must open them whole."""

import json
from pathlib import Path

import pandas as pd
import pytest

import rpd

DATA = Path(__file__).parents[1] / "data"


@pytest.mark.parametrize("folder", [DATA / "result-v1", DATA / "result-v2"])
def test_every_stored_field_opens(folder):
    stored = json.loads((folder / "result.json").read_text("utf-8"))
    result = rpd.Result.load(folder)
    opened = result.to_dict() | {"period": result.period and result.period.time}
    opened["assumes_energy_price"] = result.settings.assumes_energy_price
    assert opened["settings"].items() >= stored.pop("settings").items()
    money = stored.pop("money")
    idle = money.get("own_cost", money["base_cost"])
    gain = {"savings_start": idle - money["base_cost"], "gain": idle - money["total_cost"]}
    assert opened["money"] == money | {"offers": 0, "margin": money["payment"]} | gain
    for name in stored.keys() - {"format", "version", "tables"}:
        assert opened[name] == stored[name], name


@pytest.mark.parametrize(("folder", "count"), [(DATA / "result-v1", 10), (DATA / "result-v2", 7)])
def test_every_stored_table_opens(folder, count):
    result, files = rpd.Result.load(folder), list(folder.glob("*.csv"))
    tables = vars(result) | {f"study-{name}": it.table for name, it in result.studies.items()}
    tables["period-loads"] = result.period and result.period.loads
    assert len(files) == count
    for file in files:
        numbers = pd.read_csv(file).select_dtypes(float).dropna(axis="columns", how="all")
        opened = tables[file.stem].reset_index()[numbers.columns]
        pd.testing.assert_frame_equal(opened, numbers, rtol=1e-12)


def test_version_1_names_the_rules_that_made_it():
    settings = rpd.Result.load(DATA / "result-v1").settings
    assert (settings.congestion, settings.outage_rating) == ("least-overload", "A")


def test_version_1_still_gives_a_report(tmp_path):
    rpd.Result.load(DATA / "result-v1").report(tmp_path / "report.html")
    assert "€/MVArh" in (tmp_path / "report.html").read_text("utf-8")
