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


def test_the_currency_of_the_offers_is_stored(tmp_path):
    case = rpd.load_case(HERE.parent / "data/version3.json")
    rpd.save_case(case.replace(offer_currency="EUR"), tmp_path / "case.json")
    stored = rpd.load_case(tmp_path / "case.json")
    assert (case.offer_currency, stored.offer_currency) == ("", "EUR")
