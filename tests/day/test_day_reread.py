"""Days that earlier releases began on files that they read differently."""

import shutil

import pandas as pd
import pytest
from day_support import contents
from files_support import DATA, load_text
from raw_revisions import raw_text

import rpd

STORED = DATA / "unfinished-v1-xiidm"
RAWX, GENERATION = DATA / "unfinished-v2-rawx", DATA / "unfinished-v2-generation"


@pytest.fixture(scope="module")
def case():
    return rpd.load_case(STORED / "grid.xiidm")


def resume(folder, case, stored=STORED, **settings):
    shutil.copytree(stored / "day", folder)
    return rpd.run_day(case, stored / "schedule.csv", out=folder, workers=1, **settings)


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


def test_a_rawx_file_may_gain_owners_and_load_laws(tmp_path):
    case = rpd.load_case(RAWX / "grid.rawx")
    assert (case.units[0].owner, case.loads[0].taken_at_pu) == ("1", 0.97)
    day = resume(tmp_path / "day", case, RAWX)
    assert day.periods["status"].tolist() == ["solved"] * 2
    assert "slightly differently" in day.notes[1]
    assert "did not honour" in day.notes[2]
    assert day.gencos.index.tolist() == ["G1-1", "G3-1"]
    with pytest.raises(rpd.InputError, match=r"without owners, SCALE.*MW of losses, and gave"):
        resume(tmp_path / "other", case.with_branch("2-3-1", r_pu=0.04), RAWX)


def test_generation_that_was_subtracted_twice_is_named(tmp_path):
    text = raw_text(35, LOAD="2,'1',1,1,1,150,50,0,0,0,0,1,1,0,20,5,1")
    with pytest.raises(rpd.InputError, match=r"generation twice: .*save the case as \.json"):
        resume(tmp_path / "day", load_text(tmp_path / "grid.raw", text), GENERATION)
