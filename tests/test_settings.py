"""The settings: their defaults, their checks and their stored form."""

import dataclasses
import inspect
import json
import math
import pydoc
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from networks import triangle

import rpd
from rpd import Scenario, Settings
from rpd.cli import main
from rpd.settings import COMMON, DECLARED

ROOT = Path(__file__).parents[1]
NAMES = [field.name for field in dataclasses.fields(Settings)]


def test_the_defaults_are_the_methods():
    settings = Settings(paper=True)
    assert (settings.energy_price, settings.weights, settings.utopia_factor) == (70, (1, 1), 1.001)
    assert (settings.xd_pu, settings.leading_pf, settings.droop_margin) == (2.23, 0.86, 0.02)
    assert (settings.grid_code_pf, settings.wind_pf) == ((0.95, 0.86), (0.95, 0.85))
    assert (settings.voltage_limits_pu, settings.exit_mvar) == ((0.9, 1.1), 0.01)
    assert (settings.engine, settings.step, settings.start) == ("path", None, "allocate")


def test_the_price_tolerance_follows_the_energy_price_unless_given():
    assert Settings(paper=True).price_tolerance == pytest.approx(1e-4)
    assert Settings(paper=True, energy_price=700).price_tolerance == pytest.approx(1e-3)
    assert Settings(paper=True, energy_price=700, tolerance=0.5).price_tolerance == 0.5


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("value", [math.nan, math.inf, object(), [[1]], {1: 2}], ids=type)
def test_every_setting_refuses_nonsense_by_name(name, value):
    with pytest.raises(rpd.InputError, match=f"^settings: {name} is .*; give "):
        Settings(**{name: value})


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("energy_price", "70"),
        ("energy_price", True),
        ("currency", " "),
        ("weights", (1, 0)),
        ("weights", (1, 1, 1)),
        ("utopia_factor", 0.99),
        ("exit_mvar", 0),
        ("step", 0),
        ("step", -0.01),
        ("tolerance", 0),
        ("start", "flat"),
        ("strict", "no"),
        ("voltage_limits_pu", (1.1, 0.9)),
        ("xd_pu", 0),
        ("leading_pf", 1.2),
        ("grid_code_pf", 0.95),
        ("wind_pf", (0, 0.9)),
        ("droop_pct", 0),
        ("droop_margin", 1),
        ("engine", "IPOPT"),
        ("ipopt_options", {"tol": None}),
        ("constraints", "q <= 5"),
        ("reserve_mvar", {"north": -1}),
        ("reserve_share", 1),
        ("outages", [5]),
        ("scenarios", [Scenario("twice"), Scenario("twice")]),
        ("scenarios", [Scenario("never", weight=0)]),
        ("line_error", 0.6),
        ("line_samples", 2.5),
        ("seed", -1),
    ],
)
def test_a_value_out_of_range_is_refused(name, value):
    with pytest.raises(rpd.InputError, match=f"^settings: {name} is .*; give "):
        rpd.predispatch(triangle(), paper=True, **{name: value})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"step": 0.1, "tolerance": 0.1}, "give only one of them"),
        ({"switching_cost": 5}, "no effect unless devices is on"),
        ({"wieghts": (1, 2)}, r"no setting 'wieghts' \(did you mean 'weights'\?\)"),
        ({"step": 0, "engine": ""}, "2 problems\n  - step is 0.*\n  - engine is ''"),
    ],
)
@pytest.mark.parametrize("entry", ["predispatch", "Follower"])
def test_settings_that_clash_or_do_not_exist_are_refused(entry, settings, message):
    with pytest.raises(rpd.InputError, match=message):
        getattr(rpd, entry)(triangle(), **settings)


def test_numpy_and_pandas_values_become_plain_ones():
    given = Settings(
        paper=True,
        energy_price=np.float32(50),
        weights=np.array([1, 2]),
        strict=np.True_,
        reserve_mvar=pd.Series({"north": 5.0}),
        scenarios=[Scenario("high", load=np.float32(1.5))],
    )
    plain = Settings(
        paper=True,
        energy_price=50.0,
        weights=(1, 2),
        strict=True,
        reserve_mvar={"north": 5.0},
        scenarios=(Scenario("high", load=1.5),),
    )
    assert json.dumps(given.to_dict()) == json.dumps(plain.to_dict())


def test_settings_do_not_follow_the_containers_that_they_were_given():
    options, weights = {"tol": 1e-9}, [1, 2]
    settings = Settings(paper=True, ipopt_options=options, weights=weights)
    options["tol"], weights[0] = 1.0, -1
    assert (settings.ipopt_options, settings.weights) == ({"tol": 1e-9}, (1, 2))


def test_settings_pass_through_json_but_for_their_code():
    settings = Settings(
        paper=True,
        step=0.5,
        outages=["a"],
        scenarios=[Scenario("calm", wind=0)],
        constraints=triangle,
    )
    stored = json.loads(json.dumps(settings.to_dict()))
    assert stored["constraints"] == "triangle"
    assert Settings(**stored | {"constraints": triangle}) == settings


def test_the_manuals_tables_and_the_keywords_types_follow_from_the_declarations():
    reference = runpy.run_path(str(ROOT / "docs/reference.py"))
    for path, made in (("PAGE", "page"), ("KEYWORDS", "keywords")):
        text = reference[path].read_text("utf-8")
        assert text == reference[made](), "run python docs/reference.py"
    assert re.findall(r"^\| `([a-z_]+)`", reference["page"](), re.MULTILINE) == NAMES


@pytest.mark.parametrize(
    ("entry", "lacks"),
    [
        (rpd.run_day, set()),
        (rpd.predispatch, {"max_steps"}),
        (rpd.Follower, {"max_steps", "price", "bound"}),
    ],
)
def test_help_and_the_signature_show_the_settings_that_a_call_takes(entry, lacks):
    text, names = " ".join(pydoc.render_doc(entry).split()), inspect.signature(entry).parameters
    assert not lacks & set(names)
    for name in {"start", "xd_pu", "max_steps", "price", "bound"} - lacks:
        assert name in names
        assert DECLARED[name].meaning in text.replace(" | ", " ")
    assert "Default: 'auto'; with paper, 'allocate'." in text.replace(" | ", " ")


def test_paper_names_each_default_that_it_changes():
    changed = {it for it in NAMES if getattr(Settings(), it) != getattr(Settings(paper=True), it)}
    assert changed == {"paper", *re.findall("`(.*?)`", DECLARED["paper"].meaning)}
    assert len(changed - {"paper"}) == 5


def test_the_flags_have_the_declared_help_with_the_common_ones_first(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "1000")
    with pytest.raises(SystemExit):
        main(["day", "--help"])
    common, further = capsys.readouterr().out.split("further settings:")
    for says in (it for it in DECLARED.values() if it.flag):
        assert says.help.replace("`", "") in (common if says.group == COMMON else further)
