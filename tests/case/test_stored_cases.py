"""A case that a release stored opens to the values that it had there, its defaults included."""

import dataclasses
import json
from pathlib import Path

import pytest

import rpd
from rpd.case.elements import TABLES

HERE = Path(__file__).parent
# Every field of each file, as version 0.3 opened it.
OPENED = json.loads((HERE / "opened.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("name", OPENED)
def test_a_stored_case_opens_to_the_same_values(name):
    case = rpd.load_case(HERE.parent / "data" / name)
    found = json.loads(json.dumps(dataclasses.asdict(case)))
    for key, wanted in OPENED[name].items():
        if key in TABLES:  # later versions may add fields
            found[key] = [{field: row[field] for field in wanted[0]} for row in found[key]]
        assert found[key] == wanted


def test_a_stored_tap_outside_its_band_acts_unless_told_not_to(tmp_path):
    """Version 0.3 gave these losses with either target."""
    text = (HERE.parent / "data/version3.json").read_text("utf-8")
    (tmp_path / "case.json").write_text(text.replace('0.97, "band', '1.02, "band'), "utf-8")
    inside, outside = map(
        rpd.load_case, (HERE.parent / "data/version3.json", tmp_path / "case.json")
    )
    for flow in (rpd.power_flow(inside), rpd.power_flow(outside, settle=False)):
        assert flow.losses_mw == pytest.approx(3.9541309105580513, abs=1e-9)
    settled = rpd.power_flow(outside)
    assert settled.buses.vm_pu["low"] == pytest.approx(1.02, abs=0.015)
    assert settled.notes[-1].endswith("and act: t.")


def test_the_currency_of_the_offers_is_stored(tmp_path):
    case = rpd.load_case(HERE.parent / "data/version3.json")
    rpd.save_case(case.replace(offer_currency="EUR"), tmp_path / "case.json")
    stored = rpd.load_case(tmp_path / "case.json")
    assert (case.offer_currency, stored.offer_currency) == ("", "EUR")
