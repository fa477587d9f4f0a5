"""A folder of each format version. Every later release must open them whole."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import triangle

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


def test_a_study_may_give_its_numbers_in_numpys_types(tmp_path):
    numbers = {"holds": np.True_, "count": np.int64(3), "spread_pu": np.float32(0.5)}
    study = rpd.Study("It holds.", numbers, pd.DataFrame({"vm_pu": [1.0, 1.5]}))
    result = replace(rpd.predispatch(triangle()), studies={"spread": study})
    result.save(tmp_path)
    assert rpd.Result.load(tmp_path) == result
