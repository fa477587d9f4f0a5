"""The formats that only powerio reads, and the limits of size of all text formats."""

import json
import tracemalloc
from operator import attrgetter

import pytest
from controlled_raw import random_raw
from files_support import DATA, FJORD, load_text, losses, matpower_file, plain_ppc, refusal

import rpd

FORMATS = {
    "powermodels": ".json",
    "egret": ".json",
    "surge": ".json",
    "powerworld": ".aux",
    "pslf": ".epc",
}


def exported(folder, file_format):
    import powerio

    path = folder / f"grid{FORMATS[file_format]}"
    powerio.emit(powerio.parse(matpower_file("case9")), file_format, path)
    return path


def with_unknown_table(file_format, text):
    if file_format == "powerworld":
        return text + "DATA (widget, [BusNum])\n{\n5\n}\n"
    if file_format == "pslf":
        return text.replace("\nend", "\nwidget data [1]\n5 1\nend")
    document = json.loads(text)
    tables = document.get("elements") or document.get("network") or document
    tables["widget"] = {"1": {"bus": 5}}
    return json.dumps(document)


@pytest.mark.parametrize("file_format", FORMATS)
def test_a_format_opens_and_names_a_table_that_it_leaves_out(tmp_path, file_format):
    path = exported(tmp_path, file_format)
    assert losses(rpd.load_case(path)) == pytest.approx(4.641, abs=1e-3)  # MATPOWER's, for case9
    assert "is not checked against" in rpd.load_case(path).warnings[0]
    assert "widget" not in str(rpd.load_case(path).notes)
    assert "widget" in str(load_text(path, with_unknown_table(file_format, path.read_text())).notes)


@pytest.mark.parametrize(("file_format", "field"), [("powermodels", "pd"), ("egret", "p_load")])
def test_a_field_that_is_left_out_is_named(tmp_path, file_format, field):
    path = exported(tmp_path, file_format)
    assert rpd.load_case(path).notes == ()
    case = load_text(path, path.read_text().replace(f'"{field}"', f'"z_share": 1, "{field}"'))
    assert case.notes == ("Tables and fields that rpd does not read are left out: load.z_share.",)


def test_too_many_buses_are_refused_before_they_are_parsed(tmp_path):
    count = 100_001
    matpower = (DATA / "fjord.m").read_text(encoding="utf-8")
    texts = {
        "big.m": matpower.replace(
            "bus = [\n", "bus = [\n" + "1 1 0 0 0 0 1 1 0 9 1 2 0;\n" * count
        ),
        "big.json": '{"format": "rpd-case", "buses": [' + '{"name": "a"},' * count + "{}]}",
    }
    rpd.load_case(DATA / "fjord.m")
    for name, text in texts.items():
        (tmp_path / name).write_text(text, encoding="utf-8")
        tracemalloc.start()
        message, peak = str(refusal(tmp_path / name)), tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert "the buses are past the limit of 100,000" in message
        assert peak < 10 * len(text)
    ppc = plain_ppc(DATA / "fjord.m")
    assert "past the limit" in str(refusal(ppc | {"bus": [None] * count}))


def test_the_other_limits_of_size(tmp_path, monkeypatch):
    path = exported(tmp_path, "powerworld")
    for name, text, message in (
        ("long.raw", FJORD.replace("'ÅSEN'", "0," * 6000), "line 4 is past the limit"),
        ("many.json", "[" + "{}," * 3_000_000 + "]", "3,000,000 lines or records"),
    ):
        with pytest.raises(rpd.InputError, match=message):
            load_text(tmp_path / name, text)
    monkeypatch.setattr("rpd.case.validation.MAX_BUSES", 3)
    assert "line 7: the buses are past the limit of 3" in str(refusal(DATA / "fjord.raw"))
    assert "the buses are past the limit of 3" in str(refusal(path))


def test_controls_that_powerio_parses_are_those_of_our_own_reader(tmp_path):
    """It writes them only as RAW, for which rpd has a reader of its own."""
    from rpd.formats.powerio.read import read_other

    text = random_raw(2)
    theirs, ours = read_other(text, "grid.raw"), load_text(tmp_path / "grid.raw", text)
    for table, fields in (
        ("buses", ["label"]),
        ("units", ["regulated_bus", "target_pu", "v_set_pu"]),
        ("branches", ["regulated_bus", "target_pu", "band_pu", "tap_numbers", "label"]),
        ("shunts", ["regulated_bus", "target_pu", "band_pu"]),
        ("loads", ["p_law", "q_law"]),
    ):
        found, wanted = ([*map(attrgetter(*fields), getattr(it, table))] for it in (theirs, ours))
        assert found == wanted
