"""An edited CGMES profile is a new model, for its period's time, and the set still links up."""

import re
import uuid
from xml.etree import ElementTree

import pytest
from powsybl_support import pypowsybl, saved, small_network, unzipped, zipped

import rpd
from rpd.cli import main

RDF = "{http://www.w3.org/1999/02/22-rdf-syntax-ns#}"


def headers(path):
    """Each profile's fields, as lists."""
    found = {}
    for name, data in unzipped(path).items():
        model = ElementTree.fromstring(data).find("{*}FullModel")
        found[name[5:-4]] = fields = {"id": model.get(f"{RDF}about")}
        for field in model:
            key = field.tag.rpartition(".")[2]
            fields.setdefault(key, []).append(field.get(f"{RDF}resource") or field.text)
    return found


@pytest.fixture(scope="module", params=[16, 100])
def source(request, tmp_path_factory):
    return saved(small_network(), tmp_path_factory.mktemp("set"), "CGMES", request.param)


def edited(source, target, p_mw=80.0, time=""):
    case = rpd.load_case(source).with_load("D", p_mw=p_mw).replace(time=time)
    rpd.save_case(case, target, original=source)
    return target


def test_what_is_edited_supersedes_its_original(source, tmp_path):
    first = edited(source, tmp_path / "first.zip")
    old, new = headers(source), headers(first)
    assert [name for name in sorted(old) if old[name] != new[name]] == ["SSH", "SV"]
    for name in ("SSH", "SV"):
        assert uuid.UUID(new[name]["id"]).urn == new[name]["id"] != old[name]["id"]
        assert (new[name]["Supersedes"], new[name]["version"]) == ([old[name]["id"]], ["2"])
        assert new[name]["scenarioTime"] == old[name]["scenarioTime"]
    assert {*new["SV"]["DependentOn"]} == {new["SSH"]["id"], old["TP"]["id"]}
    second = headers(edited(first, tmp_path / "second.zip", 70.0))
    assert second["SSH"]["Supersedes"] == [new["SSH"]["id"]]


def test_only_the_same_edit_gives_the_same_ids(source, tmp_path):
    folder = tmp_path / "set"
    folder.mkdir()
    for name, data in unzipped(source).items():
        (folder / name).write_bytes(data)
    first, again = (edited(folder, tmp_path / f"{name}.zip") for name in "ab")
    assert first.read_bytes() == again.read_bytes()
    assert edited(folder, tmp_path / "SSH.xml").read_bytes() == unzipped(first)["grid_SSH.xml"]
    other = headers(edited(folder, tmp_path / "c.zip", 81.0))
    assert all(other[name]["id"] != headers(first)[name]["id"] for name in ("SSH", "SV"))


def test_new_ids_reach_all_that_depend_on_them(source, tmp_path):
    """As in ENTSO-E's CGMES 3 sets: SV depends on TP, and TP on SSH. A diagram depends on TP."""
    files, old = unzipped(source), headers(source)
    link = '<md:Model.DependentOn rdf:resource="{}"/>'
    on_ssh, on_tp = (link.format(old[name]["id"]).encode() for name in ("SSH", "TP"))
    assert on_ssh in files["grid_SV.xml"]
    files["grid_SV.xml"] = files["grid_SV.xml"].replace(on_ssh, b"")
    unlinked = headers(edited(zipped(tmp_path / "a.zip", files), tmp_path / "b.zip"))
    assert unlinked["SSH"]["id"] in unlinked["SV"]["DependentOn"]

    files["grid_TP.xml"] = files["grid_TP.xml"].replace(b"</md:Full", on_ssh + b"</md:Full")
    files["grid_DL.xml"] = (
        files["grid_TP.xml"].partition(b"<md:FullModel")[0]
        + b'<md:FullModel rdf:about="urn:uuid:diagram"><md:Model.profile>DiagramLayout'
        + b"</md:Model.profile>%s</md:FullModel></rdf:RDF>" % on_tp
    )
    new = headers(edited(zipped(tmp_path / "a.zip", files), tmp_path / "b.zip"))
    assert new["TP"]["Supersedes"] == [old["TP"]["id"]]
    assert {*new["TP"]["DependentOn"]} == {old["EQ"]["id"], new["SSH"]["id"]}
    assert new["SV"]["DependentOn"] == new["DL"]["DependentOn"] == [new["TP"]["id"]]


def test_each_period_of_a_day_has_its_time_and_its_ids(source, tmp_path):
    schedule = tmp_path / "day.csv"
    rows = (f"2025-02-04T0{hour}:00+01:00,90" for hour in (8, 9))
    schedule.write_text("\n".join(["time,load:total", *rows]))
    out = ["--out", str(tmp_path / "day"), "--save-cases", str(tmp_path / "grids")]
    assert main(["day", str(source), str(schedule), "--workers", "1", *out]) == 0
    paths = sorted((tmp_path / "grids").glob("grid*"))
    first, second = map(headers, paths)
    for name in ("SSH", "TP", "SV"):
        assert first[name]["scenarioTime"] == ["2025-02-04T07:00:00Z"]
        assert second[name]["scenarioTime"] == ["2025-02-04T08:00:00Z"]
        assert first[name]["id"] != second[name]["id"]
    assert first["EQ"] == headers(source)["EQ"]
    assert {*first["SV"]["DependentOn"]} == {first["SSH"]["id"], first["TP"]["id"]}
    assert pytest.approx(90) == pypowsybl.network.load(str(paths[0])).get_loads().p0.D


@pytest.mark.parametrize("zone", ["", "Z", "+02:00"])
def test_a_time_with_no_zone_is_in_that_of_the_file(source, tmp_path, zone):
    files = {
        name: re.sub(rb"Z(</md:Model.scenarioTime)", zone.encode() + rb"\1", data)
        for name, data in unzipped(source).items()
    }
    new = edited(zipped(tmp_path / "a.zip", files), tmp_path / "b.zip", time="2025-02-04T08:00")
    assert headers(new)["SSH"]["scenarioTime"] == [f"2025-02-04T08:00:00{zone}"]


def test_a_case_keeps_its_time_and_refuses_what_is_none(tmp_path):
    case = rpd.load_case("nordic44").replace(time="2025-02-04T08:00+01:00")
    rpd.save_case(case, tmp_path / "case.json")
    assert rpd.load_case(tmp_path / "case.json").time == case.time
    with pytest.raises(rpd.InputError, match="time is 'noon'"):
        case.replace(time="noon")
