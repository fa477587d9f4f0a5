"""A day that version 0.1 began on an XIIDM file, which it read with another library."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from day_support import contents

import rpd

STORED = Path(__file__).parents[1] / "data" / "unfinished-v1-xiidm"


@pytest.fixture(scope="module")
def case():
    return rpd.load_case(STORED / "grid.xiidm")


def resume(folder, case, **settings):
    shutil.copytree(STORED / "day", folder)
    return rpd.run_day(case, STORED / "schedule.csv", out=folder, workers=1, **settings)


def test_it_resumes_with_a_note_and_keeps_its_periods(tmp_path, case):
    day = resume(tmp_path / "day", case)
    assert day.periods["status"].tolist() == ["solved"] * 3
    assert "2 of 3 periods were already done" in day.notes[0]
    assert "read the grid file slightly differently" in day.notes[1]
    assert contents(tmp_path / "day/periods").items() > contents(STORED / "day/periods").items()


def test_units_that_are_read_in_another_order_keep_their_own_money(tmp_path, case):
    day = resume(tmp_path / "same", case)
    turned = resume(tmp_path / "turned", case.replace(units=case.units[::-1]))
    pd.testing.assert_frame_equal(turned.units, day.units, atol=0.01)
    pd.testing.assert_series_equal(
        turned.extremes["largest_move_pu"], day.extremes["largest_move_pu"], atol=1e-4
    )


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda it: it.with_branch("north-city", r_pu=0.032), "MW of losses, and gave"),
        (lambda it: it.with_branch("north-city", in_service=False), "has the branches north-city"),
        (lambda it: it.with_load("mill", q_mvar=12.0), "MVAr of reactive generation"),
        (lambda it: it.with_unit("gas", owner="Flame"), "the units gas had other owners"),
        (lambda it: it.replace(units=it.units[:2]), "has no units"),
        (lambda it: it.replace(source=""), "or delete this one$"),
    ],
)
def test_another_grid_is_refused_and_the_folder_is_left_as_it_was(tmp_path, case, edit, message):
    with pytest.raises(rpd.InputError, match=f"differs in its case;.*{message}"):
        resume(tmp_path / "day", edit(case))
    assert contents(tmp_path / "day") == contents(STORED / "day")


def test_other_settings_are_still_refused(tmp_path, case):
    with pytest.raises(rpd.InputError, match="differs in its case and settings;"):
        resume(tmp_path / "day", case, step=0.01)
