"""Files that rpd cannot read: other programs' formats, too large, or too much for a library."""

import tracemalloc

import pytest
from files_support import DATA, FJORD, load_text, plain_ppc, refusal

import rpd

OTHER_PROGRAMS = {
    "powermodels.json": b'{"baseMVA": 100, "per_unit": true, "bus": {}, "gen": {}, "branch": {}}',
    "egret.json": b'{"elements": {"bus": {}}, "system": {"baseMVA": 100}}',
    "surge.json": b'{"format": "surge-json", "network": {"buses": [], "generators": []}}',
    "powerworld.aux": b"DATA (Bus, [BusNum])\n{\n1\n}\n",
    "powerworld.pwb": bytes(range(256)),
    "pslf.epc": b"title\n!\nbus data [1]\n1\nend\n",
}


@pytest.mark.parametrize("name", OTHER_PROGRAMS)
def test_another_programs_format_is_refused_with_the_way_round(tmp_path, name):
    (tmp_path / name).write_bytes(OTHER_PROGRAMS[name])
    message = str(refusal(tmp_path / name))
    assert name in message
    assert "export the grid as RAW or MATPOWER" in message


def test_an_error_from_a_library_names_the_file(tmp_path, monkeypatch):
    pandapower = pytest.importorskip("pandapower")
    path = tmp_path / "net.json"
    path.write_text(pandapower.to_json(pytest.importorskip("pandapower.networks").case9()))
    case = rpd.load_case(path)
    monkeypatch.delattr(pandapower, "from_json_string")
    assert f"{path}: cannot be read as pandapower's JSON (AttributeError" in str(refusal(path))
    with pytest.raises(rpd.InputError, match=r"new\.json: cannot be written .*from_json_string"):
        rpd.save_case(case, tmp_path / "new.json", original=path)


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
    for name, text, message in (
        ("long.raw", FJORD.replace("'ÅSEN'", "0," * 6000), "line 4 is past the limit"),
        ("many.json", "[" + "{}," * 3_000_000 + "]", "3,000,000 lines or records"),
    ):
        with pytest.raises(rpd.InputError, match=message):
            load_text(tmp_path / name, text)
    monkeypatch.setattr("rpd.case.validation.MAX_BUSES", 3)
    assert "line 7: the buses are past the limit of 3" in str(refusal(DATA / "fjord.raw"))
