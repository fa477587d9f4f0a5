"""No output replaces an input or a file of the user's, and a rerun leaves nothing stale."""

import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
from day_support import CASE, contents, schedule

import rpd
from rpd.cli import main
from rpd.files.atomic import LEDGER, write_output
from rpd.report.figures import figure_files

RUN, DAY = "run grid.json --price 0.05", "day grid.json day.csv --price 0.05 --workers 1"
DATA = Path(__file__).parents[1] / "data"
UNITS = "name,owner\nupper,Hill Hydro\n"
AUTUMN = "2025-10-26T02:00+02:00", "2025-10-26T02:00+01:00"


@pytest.fixture(autouse=True)
def desk(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rpd.save_case(CASE, "grid.json")
    schedule(2).to_csv("day.csv", index=False)


@pytest.fixture
def undrawn(monkeypatch):
    """Drawing takes seconds."""
    monkeypatch.setattr("rpd.report.figures.to_png", lambda figure: b"png")
    monkeypatch.setattr("rpd.report.plots.canvas.to_svg", lambda figure: b"svg")


@pytest.fixture
def refusal(capsys):
    """The message of a command that must stop before it solves, and change no file."""

    def refused(line, *more):
        before = contents(".")
        with pytest.MonkeyPatch.context() as patch:
            for name in ("rpd.predispatch", "rpd.day.job.Job.solve", "rpd.Result.outturn"):
                patch.setattr(name, lambda *_, **__: pytest.fail("it went on to solve"))
            assert main([*line.split(), *more]) == 2
        assert contents(".") == before
        return capsys.readouterr().err

    return refused


@pytest.fixture(scope="module")
def result():
    return rpd.predispatch(CASE, paper=True, price=0.05, payments=True)


@pytest.fixture(scope="module")
def day():
    return rpd.run_day(CASE, schedule(2), paper=True, price=0.05, payments=True, workers=1)


def done(line, *more):
    assert main([*line.split(), *more]) == 0


def names(folder, pattern="*.csv"):
    return sorted(file.name for file in Path(folder).glob(pattern))


def owned_by(*owners):
    case = CASE
    for unit, owner in zip(CASE.units, owners, strict=True):
        case = case.with_unit(unit.name, owner=owner)
    return case


@pytest.mark.parametrize(
    ("line", "name"),
    [
        (f"{RUN} --payments --out out", "worth.png"),
        (f"{RUN} --out out", "report.html"),
        (f"{RUN} --out out", "buses.csv"),
        (f"{RUN} --outages --out out", "study-outages.csv"),
        (f"{RUN} --sheets out", "Heat.csv"),
        (f"{RUN} --save-case out/new.raw", "new.raw"),
        (f"{DAY} --payments --out out", "worth.png"),
        (f"{DAY} --out out", "summary.csv"),
        (f"{DAY} --outages --out out", "study-outages.csv"),
        (f"{DAY} --sheets out", "Heat.csv"),
        (f"{DAY} --save-cases out", "grid_20250115_0100.json"),
    ],
)
def test_the_command_refuses_a_file_of_the_users_before_it_solves(refusal, line, name):
    Path("out").mkdir()
    Path("out", name).write_text("mine")
    assert name in refusal(line)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.html", lambda result, day: result.report("a.html")),
        ("a.html", lambda result, day: day.report("a.html")),
        ("a.csv", lambda result, day: day.export("a.csv")),
        ("a.xlsx", lambda result, day: day.export("a.xlsx")),
        ("a.raw", lambda result, day: rpd.save_case(CASE, "a.raw")),
        ("Heat.csv", lambda result, day: result.write_sheets(".")),
        ("Heat.csv", lambda result, day: day.write_sheets(".")),
        ("buses.csv", lambda result, day: result.save(".")),
        ("outturn-limits.csv", lambda result, day: result.outturn(CASE, CASE).save(".")),
    ],
)
def test_the_library_replaces_its_own_file_until_the_user_changes_it(
    undrawn, result, day, name, write
):
    write(result, day)
    write(result, day)
    Path(name).write_bytes(Path(name).read_bytes() + b"mine")
    before = contents(".")
    with pytest.raises(rpd.InputError, match=f"{name}: would be lost"):
        write(result, day)
    assert contents(".") == before


def test_a_unit_table_is_not_replaced_by_a_sheet(refusal):
    Path("Hill Hydro.csv").write_text(UNITS)
    assert "is an input" in refusal(f"{RUN} --sheets . --units", "Hill Hydro.csv")


@pytest.mark.parametrize("name", ["grid.json", "link.json"])
def test_an_input_is_kept_though_rpd_wrote_it(refusal, name):
    Path("link.json").hardlink_to("grid.json")
    assert "would be lost" in refusal(f"{RUN} --save-case {name}")


def test_a_days_grid_is_kept_when_it_is_the_case(refusal):
    done(f"{DAY} --save-cases .")
    assert "is an input" in refusal("day grid_20250115_0100.json day.csv --save-cases .")


def test_an_outturn_is_refused_before_it_is_worked_out(refusal, result):
    result.save("plan")
    Path("plan/outturn-gencos.csv").write_text("mine")
    assert "outturn-gencos.csv" in refusal("settle grid.json plan grid.json --out plan")


def test_two_outputs_cannot_share_a_name(refusal):
    assert "two outputs" in refusal(f"{RUN} --out out --save-case out/result.json")
    rpd.save_case(owned_by("Buses", "a", "b"), "grid.json")
    assert "two outputs" in refusal(f"{RUN} --out out --sheets out")


def test_a_sheet_does_not_replace_a_results_table():
    result = rpd.predispatch(owned_by("buses", "a", "b"), paper=True, price=0.05)
    result.save("out")
    with pytest.raises(rpd.InputError, match=r"buses\.csv"):
        result.write_sheets("out")
    assert rpd.Result.load("out") == result


def test_a_folder_that_cannot_be_made_is_refused_before_the_solve(refusal):
    assert "cannot make" in refusal(f"{RUN} --sheets day.csv/in")


def test_the_figures_that_are_checked_are_those_that_are_drawn(result, day):
    for answer in (result, day):
        assert [it.stem for it in figure_files("", answer is day, True)] == [*answer.figures()]


def test_a_genco_that_has_dropped_out_loses_its_sheet(result):
    result.write_sheets("sheets")
    shutil.copy("sheets/Heat.csv", "sheets/Heat as sent.csv")
    rpd.predispatch(owned_by("Hydro", "Hydro", "Hydro"), paper=True, price=0.05).write_sheets(
        "sheets"
    )
    assert names("sheets") == ["Heat as sent.csv", "Hydro.csv"]


def test_a_new_answer_takes_away_what_was_made_from_the_old(undrawn, result):
    done(f"{RUN} --payments --out plan")
    done("settle grid.json plan grid.json --out plan")
    done(f"{RUN} --payments --out plan")
    assert len(names("plan", "outturn-*")) == 4
    done(f"{RUN} --energy-price 30 --out plan")
    assert names("plan", "outturn-*") + names("plan", "worth*") + names("plan", "study-pay*") == []
    Path("plan/worth.png").write_text("mine")
    result.report("plan/named.html")
    result.save("plan")
    assert names("plan", "*.png") + names("plan", "*.html") == ["worth.png", "named.html"]


def test_a_released_result_takes_a_rerun_but_keeps_the_users_figure(undrawn, refusal):
    shutil.copytree(DATA / "result-v2", "plan")
    Path("plan/report.html").write_text("<footer>Written by rpd 0.3.0.</footer>")
    for name in ("losses.png", "worth.png", "outturn-gencos.csv", "notes.csv"):
        Path("plan", name).write_text("earlier")
    assert "worth.png" in refusal(f"{RUN} --payments --out plan")
    done(f"{RUN} --energy-price 31 --out plan")
    assert rpd.Result.load("plan").settings.energy_price == 31
    kept = [name for name, content in contents("plan").items() if content == b"earlier"]
    assert (sorted(kept), names("plan", "study-*")) == (
        ["notes.csv", "worth.png"],
        ["study-outages.csv"],
    )


def test_a_released_day_takes_a_new_outturn(result):
    shutil.copytree(DATA / "day-v3", "plan")
    Path("plan/outturn-gencos.csv").write_text("earlier")
    result.outturn(CASE, CASE).save("plan")
    assert pd.read_csv("plan/outturn-gencos.csv").owner.tolist() == ["Heat", "Hydro"]


def test_a_day_that_is_resumed_with_nothing_new_keeps_its_outturn(undrawn):
    for line in (DAY, "settle grid.json plan day.csv", DAY):
        done(f"{line} --out plan")
    assert len(names("plan", "outturn-*")) == 4


def test_a_period_that_now_fails_loses_its_grid():
    done(f"{DAY} --save-cases grids")
    schedule(2, **{"load:total": [180, 90_000]}).to_csv("day.csv", index=False)
    assert main(f"{DAY} --save-cases grids".split()) == 1
    assert names("grids", "grid*") == ["grid_20250115_0000.json"]


def test_a_grid_that_is_refused_stops_no_other_and_leaves_no_earlier_one(monkeypatch, capsys):
    def save(case, path, **keywords):
        if path.stem.endswith("0000"):
            raise rpd.InputError(f"{path}: not written")
        return rpd.save_case(case, path, **keywords)

    done(f"{DAY} --save-cases grids")
    Path("grids/grid_20250115_0100.json").unlink()
    monkeypatch.setattr("rpd.day.grids.save_case", save)
    assert main(f"{DAY} --save-cases grids".split()) == 2
    assert "0000.json: not written" in capsys.readouterr().err
    assert names("grids", "grid*") == ["grid_20250115_0100.json"]


def load_in(name):
    return sum(load.p_mw for load in rpd.load_case(f"grids/{name}.json").loads)


@pytest.mark.parametrize(
    ("flags", "runs"),
    [("", [None]), ("", [0, 1, 1, 0, None]), ("--timezone Europe/Oslo", [1, 0, None])],
)
def test_each_of_the_doubled_autumn_hours_keeps_its_own_grid(flags, runs):
    schedule(2, time=AUTUMN).to_csv("day.csv", index=False)
    for hour in runs:
        part = "" if hour is None else f"--from {AUTUMN[hour]} --to {AUTUMN[hour]}"
        done(f"{DAY} --save-cases grids {flags} {part}")
        if hour != runs[0] or hour is None:
            loads = load_in("grid_20251026_0200"), load_in("grid_20251026_0200_2")
            assert loads == pytest.approx((180, 182))


def test_with_no_zone_the_first_of_those_hours_does_not_replace_the_second(refusal):
    schedule(2, time=AUTUMN).to_csv("day.csv", index=False)
    done(f"{DAY} --save-cases grids --from {AUTUMN[1]}")
    assert "--timezone" in refusal(f"{DAY} --save-cases grids")


@pytest.mark.parametrize(
    "owners",
    [
        ("Kraft A/S", "Kraft A.S", "Kraft A_S"),
        ("con", "CON", "../x"),
        ("TSO devices", "tso devices", "x"),
        ("水" * 300, "水" * 301, "𝐀" * 100),
    ],
    ids=["punctuation", "case", "the TSO's", "long"],
)
def test_owners_that_a_disk_would_mix_up_keep_their_sheets_in_any_order(monkeypatch, owners):
    monkeypatch.setattr("rpd.report.sheets._MOST_OPEN", 2)
    case, found = owned_by(*owners), []
    for units in (case.units, case.units[::-1]):
        files = rpd.predispatch(case.replace(units=units), paper=True, price=0.05).write_sheets(
            "sheets"
        )
        found.append({file.name.casefold(): pd.read_csv(file).owner.item() for file in files})
    assert found[0] == found[1]
    assert (sorted(found[0].values()), len(names("sheets"))) == (sorted(owners), 3)
    assert "con.csv" not in found[0]


def test_a_very_long_name_fails_no_output():
    rpd.save_case(owned_by("Å" * 40_000, "a", "b"), "grid.json")
    done(f"{DAY} --payments --out out --sheets sheets")
    rpd.Day.load("out").export("day.xlsx")
    assert len(names("sheets")) == 3


def test_writers_may_share_a_folder_and_it_may_be_moved():
    Path("old").mkdir()
    with ThreadPoolExecutor(4) as writers:
        list(writers.map(lambda k: write_output(f"old/{k}.txt", "first"), range(20)))
    Path("old").rename("new")
    for k in range(20):
        write_output(f"new/{k}.txt", "second")
    assert set(contents("new").values()) == {b"second"}


def test_the_ledger_does_not_grow_with_reruns():
    sizes = set()
    for k in range(5):
        write_output("a.txt", str(k))
        sizes.add(sum(note.stat().st_size for note in Path(LEDGER).iterdir()))
    assert len(sizes) == 2


def test_a_new_answer_takes_away_the_old_sheets_beside_it(undrawn):
    done("run grid.json --price 0.05 --out plan --sheets plan")
    sheets = set(names("plan"))
    done("run grid.json --energy-price 0 --out plan")
    assert {it.owner or it.name for it in CASE.units} == {
        it[:-4] for it in sheets - set(names("plan"))
    }


def test_a_report_does_not_replace_a_grid_that_rpd_has_saved(result, undrawn):
    before = Path("grid.json").read_bytes()
    with pytest.raises(rpd.InputError, match="is no report"):
        result.report("grid.json")
    assert Path("grid.json").read_bytes() == before
    for _ in range(2):
        result.report("report.html")
