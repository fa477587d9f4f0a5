"""The PowSyBl readers fail closed: what a file holds is used, named in a note, or refused."""

import json
import re
from pathlib import Path

import pytest
from files_support import grid_of, losses, named, refusal
from powsybl_support import UCTE, pypowsybl, saved, small_network, unzipped, zipped

import rpd
from rpd.case import validation
from rpd.files import text

END = b"</rdf:RDF>"


@pytest.fixture(scope="module")
def profiles(tmp_path_factory):
    files = unzipped(saved(small_network(), tmp_path_factory.mktemp("cgmes"), "CGMES"))
    return {name.removesuffix(".xml").rpartition("_")[2]: data for name, data in files.items()}


@pytest.fixture(scope="module")
def xiidm(tmp_path_factory):
    return saved(small_network(), tmp_path_factory.mktemp("xiidm"), "XIIDM").read_text()


def cgmes(folder, profiles, **additions):
    """A set in which each named profile has more objects."""
    files = {
        f"{name}.xml": data.replace(END, additions.get(name, "").encode() + END)
        for name, data in profiles.items()
    }
    return zipped(folder / "grid.zip", files)


def cim(kind, uid, fields, key="ID"):
    body = "".join(
        f'<cim:{name} rdf:resource="{value}"/>'
        if str(value).startswith("#")
        else f"<cim:{name}>{value}</cim:{name}>"
        for name, value in fields.items()
    )
    return f'<cim:{kind} rdf:{key}="{"_" if key == "ID" else "#_"}{uid}">{body}</cim:{kind}>'


def equipment(kind, fixed=None, state=None, nodes="f", connected="true"):
    """The additions that put one piece of equipment, named extra, into the grid."""
    own = {"IdentifiedObject.name": "extra", "Equipment.EquipmentContainer": "#_F"}
    added = {"EQ": cim(kind, "extra", own | (fixed or {})), "TP": ""}
    added["SSH"] = cim(kind, "extra", state or {}, "about")
    for number, node in enumerate(nodes, 1):
        uid, link = f"extra{number}", {"Terminal.ConductingEquipment": "#_extra"}
        added["EQ"] += cim("Terminal", uid, link | {"ACDCTerminal.sequenceNumber": number})
        added["TP"] += cim("Terminal", uid, {"Terminal.TopologicalNode": f"#_{node}"}, "about")
        added["SSH"] += cim("Terminal", uid, {"ACDCTerminal.connected": connected}, "about")
    return added


def edited_xiidm(folder, content, *replacements):
    for old, new in replacements:
        content, count = re.subn(old, new, content, count=1)
        assert count
    (folder / "grid.xiidm").write_text(content, encoding="utf-8")
    return folder / "grid.xiidm"


@pytest.mark.parametrize(
    ("kind", "p", "q"),
    [
        ("EnergyConsumer", "EnergyConsumer.p", "EnergyConsumer.q"),
        ("NonConformLoad", "EnergyConsumer.p", "EnergyConsumer.q"),
        ("StationSupply", "EnergyConsumer.p", "EnergyConsumer.q"),
        ("AsynchronousMachine", "RotatingMachine.p", "RotatingMachine.q"),
        ("EnergySource", "EnergySource.activePower", "EnergySource.reactivePower"),
        *(
            (kind, f"{kind}.p", f"{kind}.q")
            for kind in (
                "EquivalentInjection",
                "ExternalNetworkInjection",
                "PowerElectronicsConnection",
            )
        ),
    ],
)
def test_each_class_of_injection_counts_unless_it_is_off(tmp_path, profiles, kind, p, q):
    plain = rpd.load_case(cgmes(tmp_path, profiles))
    limits = {f"{kind}.{it}": 0 for it in ("minP", "maxP", "minQ", "maxQ", "governorSCD")}
    added = equipment(kind, limits if "External" in kind else {}, {p: -40, q: -10})
    case = rpd.load_case(cgmes(tmp_path, profiles, **added))
    assert losses(case) == pytest.approx(losses(plain.with_load("D", p_mw=60, q_mvar=20)))
    for off in (
        equipment(kind, state={p: -40, q: -10, "Equipment.inService": "false"}),
        equipment(kind, connected="false"),
    ):
        assert losses(rpd.load_case(cgmes(tmp_path, profiles, **off))) == pytest.approx(
            losses(plain)
        )


@pytest.mark.parametrize(
    ("kind", "fixed", "nodes"),
    [
        ("FrequencyConverter", {}, "ef"),
        ("FluxCapacitor", {}, "f"),
        (
            "EquivalentBranch",
            {f"EquivalentBranch.{it}": k for k, it in enumerate(["r", "x", "r21", "x21"], 1)},
            "ef",
        ),
    ],
)
def test_equipment_that_powsybl_drops_is_refused_unless_it_is_off(
    tmp_path, profiles, kind, fixed, nodes
):
    path = cgmes(tmp_path, profiles, **equipment(kind, fixed, nodes=nodes))
    assert f"{kind} 'extra' is in service" in str(refusal(path))
    path = cgmes(tmp_path, profiles, **equipment(kind, fixed, nodes=nodes, connected="false"))
    assert len(rpd.load_case(path).branches) == 2


@pytest.mark.parametrize("is_whole", [True, False])
def test_an_equivalent_injection_that_regulates(tmp_path, profiles, is_whole):
    """PowSyBl drops the control if the SSH record lacks a field."""
    state = {"p": 1, "regulationStatus": "true", "regulationTarget": 226}
    state |= {"q": 2} if is_whole else {}
    fields = ({"regulationCapability": "true"}, state)
    fields = ({f"EquivalentInjection.{key}": it for key, it in part.items()} for part in fields)
    case = rpd.load_case(cgmes(tmp_path, profiles, **equipment("EquivalentInjection", *fields)))
    if is_whole:
        assert named(case.units)["extra"].v_set_pu == pytest.approx(226 / 225)
        assert named(case.buses)["f"].border
    else:
        assert case.notes[-1].endswith("their control is not modelled: extra.")


def test_an_equivalent_shunt_is_a_load_and_no_loss(tmp_path, profiles):
    fixed = {"EquivalentShunt.g": 20 / 225**2, "EquivalentShunt.b": 0}
    case = rpd.load_case(cgmes(tmp_path, profiles, **equipment("EquivalentShunt", fixed)))
    (shunt,) = case.shunts
    assert (shunt.g_mw, shunt.is_load) == (pytest.approx(20), True)
    assert losses(case) < 2


def test_cgmes_classes_and_fields_that_are_not_used_are_named(tmp_path, profiles):
    added = equipment(
        "EnergyConsumer",
        {"EnergyConsumer.LoadResponse": "#_response"},
        {"EnergyConsumer.p": 0, "EnergyConsumer.q": 0},
    )
    shares = {"LoadResponseCharacteristic.pConstantImpedance": 1}
    added["EQ"] += cim("LoadResponseCharacteristic", "response", shares)
    added["EQ"] += cim("TransformerMeshImpedance", "mesh", {"TransformerMeshImpedance.x": 3})
    mismatch = {"SvInjection.pInjection": 3, "SvInjection.TopologicalNode": "#_e"}
    added["SV"] = cim("SvInjection", "mismatch", mismatch)
    assert rpd.load_case(cgmes(tmp_path, profiles)).notes == ()
    case = rpd.load_case(cgmes(tmp_path, profiles, **added))
    assert [note.rpartition(": ")[2] for note in case.notes] == ["TransformerMeshImpedance.", "e."]
    assert named(case.loads)["extra"].p_law == ((1, 2),)


def test_set_points_and_limits_that_powsybl_loses_are_named(tmp_path, profiles):
    added = equipment("EnergyConsumer")
    added["EQ"] += cim("OperationalLimitSet", "set", {"OperationalLimitSet.Equipment": "#_T"})
    limit = {"OperationalLimit.OperationalLimitSet": "#_set", "CurrentLimit.value": 100}
    added["EQ"] += cim("CurrentLimit", "limit", limit)
    assert rpd.load_case(cgmes(tmp_path, profiles, **added)).notes == (
        "The SSH profile gives no power, so a default serves, for: extra.",
        "The limits of these branches cannot be read: T.",
    )


@pytest.mark.parametrize(("yes", "no"), [(b">1<", b">0<"), (b">True<", b">FALSE<")])
def test_cgmes_flags_in_every_spelling(tmp_path, profiles, yes, no):
    state = {"EnergyConsumer.p": 40, "EnergyConsumer.q": 0, "Equipment.inService": "false"}
    path = cgmes(tmp_path, profiles, **equipment("EnergyConsumer", state=state))
    plain, files = rpd.load_case(path), unzipped(path)
    files = {k: it.replace(b">true<", yes).replace(b">false<", no) for k, it in files.items()}
    case = rpd.load_case(zipped(path, files))
    assert (grid_of(case), case.notes) == (grid_of(plain), plain.notes)
    rpd.save_case(case, tmp_path / "same.zip", original=path)
    assert unzipped(tmp_path / "same.zip") == files


def test_malformed_cgmes_values_are_named(tmp_path, profiles):
    added = equipment(
        "EnergyConsumer",
        {"IdentifiedObject.description": "1,5"},
        {"EnergyConsumer.p": 0, "EnergyConsumer.q": 0},
        connected="yes",
    )
    added["EQ"] += cim("VoltageLevel", "F", {"VoltageLevel.highVoltageLimit": "245,5"}, "about")
    assert rpd.load_case(cgmes(tmp_path, profiles, **added)).notes == (
        "These values are malformed, and not read: ACDCTerminal.connected of extra1, "
        "VoltageLevel.highVoltageLimit of F.",
    )


@pytest.mark.parametrize("position", [None, 1.4, 9, 2])
def test_a_position_that_a_device_does_not_have_is_named(tmp_path, profiles, position):
    bank = {"ShuntCompensator.maximumSections": 3, "ShuntCompensator.normalSections": 1}
    bank |= {"LinearShuntCompensator.bPerSection": 1e-5, "LinearShuntCompensator.gPerSection": 0}
    bank |= {"ShuntCompensator.nomU": 225}
    state = {"ShuntCompensator.sections": position} if position else {}
    added = equipment("LinearShuntCompensator", bank, state)
    end = re.search(rb'PowerTransformerEnd rdf:ID="(\w+)', profiles["EQ"])[1].decode()
    tap = {f"TapChanger.{it}Step": k for it, k in [("low", 1), ("high", 3), ("neutral", 2)]}
    tap |= {"RatioTapChanger.stepVoltageIncrement": 1, "RatioTapChanger.TransformerEnd": f"#{end}"}
    added["EQ"] += cim("RatioTapChanger", "tap", tap | {"IdentifiedObject.name": "tap"})
    state = {"TapChanger.step": position} if position else {}
    added["SSH"] += cim("RatioTapChanger", "tap", state, "about")
    notes = [it for it in rpd.load_case(cgmes(tmp_path, profiles, **added)).notes if "valid" in it]
    assert [it.rpartition(": ")[2] for it in notes] == ["extra, tap."] * (position != 2)


def test_a_vector_group_is_named(tmp_path, profiles):
    closing = b"</cim:PowerTransformerEnd>"
    clock = b"<cim:PowerTransformerEnd.phaseAngleClock>5</cim:PowerTransformerEnd.phaseAngleClock>"
    turned = profiles | {"EQ": profiles["EQ"].replace(closing, clock + closing, 1)}
    case, plain = (rpd.load_case(cgmes(tmp_path, it)) for it in (turned, profiles))
    assert case.notes == ("The phase shifts of vector groups are left out: T.",)
    assert grid_of(case) == grid_of(plain)


def test_a_transformer_at_the_boundary_is_named(tmp_path, profiles):
    added = equipment("PowerTransformer", nodes="fx")
    for number, kv in ((1, 225), (2, 231)):
        fields = {
            f"PowerTransformerEnd.{it}": k
            for it, k in [("r", 1), ("x", 9), ("b", 0), ("ratedU", kv)]
        }
        fields |= {"PowerTransformerEnd.PowerTransformer": "#_extra"}
        fields |= {
            "TransformerEnd.endNumber": number,
            "TransformerEnd.Terminal": f"#_extra{number}",
        }
        added["EQ"] += cim("PowerTransformerEnd", f"end{number}", fields)
    head = profiles["TP"].partition(b"<md:FullModel")[0].decode()
    node = cim("TopologicalNode", "x", {"IdentifiedObject.name": "X"})
    profile = "http://entsoe.eu/CIM/TopologyBoundary/3/1"
    model = f'<md:FullModel rdf:about="urn:uuid:b"><md:Model.profile>{profile}</md:Model.profile>'
    boundary = {"TP_BD": f"{head}{model}</md:FullModel>{node}".encode() + END}
    case = rpd.load_case(cgmes(tmp_path, profiles | boundary, **added))
    assert "Transformers at the boundary lose their ratio: extra." in case.notes
    assert named(case.branches)["extra"].ratio == 1


def test_generation_at_the_boundary_is_a_unit_and_its_lost_limits_are_named(tmp_path):
    path = tmp_path / "grid.uct"
    idle = "XBEDE11               0 0        40.0000 5.00000 0.00000 0.00000"
    running = f"{idle[:49]}-30.000 -4.0000 0.00000 -90.000 50.0000 -50.000"
    path.write_text(UCTE.replace(idle, running), "utf-8")
    case = rpd.load_case(path)
    unit = named(case.units)["GXBEDE11-1"]
    assert (unit.bus, unit.p_mw, unit.q_mvar, unit.q_max_mvar) == ("XBEDE11", 30, 4, None)
    assert "Generation at the boundary has no Q limits: GXBEDE11-1." in case.notes


def test_cgmes_limits_of_a_machine_that_is_off_refuse_nothing(tmp_path, profiles):
    upside_down = {"SynchronousMachine.minQ": 50, "SynchronousMachine.maxQ": -50}
    added = equipment(
        "SynchronousMachine", upside_down | {"RotatingMachine.ratedS": 0}, connected="false"
    )
    case = rpd.load_case(cgmes(tmp_path, profiles, **added))
    assert [unit.name for unit in case.units if unit.in_service] == ["G"]


@pytest.mark.parametrize(
    ("missing", "cause"), [("EQ", "(EQ)"), ("SSH", "SSH"), ("TP", "TP profile")]
)
def test_a_missing_profile_is_named(tmp_path, profiles, missing, cause):
    rest = {name: data for name, data in profiles.items() if name != missing}
    assert cause in str(refusal(cgmes(tmp_path, rest)))


def test_two_moments_in_one_set_are_refused(tmp_path, profiles):
    later = profiles["SSH"].replace(b"EnergyConsumer.p>100<", b"EnergyConsumer.p>90<")
    assert "one moment only" in str(refusal(cgmes(tmp_path, profiles | {"later": later})))


def test_cgmes_as_people_pack_it(tmp_path, profiles):
    plain = grid_of(rpd.load_case(cgmes(tmp_path, profiles)))
    folder = tmp_path / "Øst"
    folder.mkdir()
    for name, data in profiles.items():
        wide = data.decode().replace("UTF-8", "UTF-16").encode("utf-16")
        zipped(folder / f"{name}.zip", {f"{name}.XML": wide})
    (folder / "catalogue.xml").write_text("<catalogue/>")
    files = {f"set/{file.name}": file.read_bytes() for file in folder.iterdir()}
    nested = zipped(tmp_path / "nested.zip", files | {"__MACOSX/._EQ.xml": b"\0\5\xff"})
    assert grid_of(rpd.load_case(folder)) == grid_of(rpd.load_case(nested)) == plain


EXTENSION = '<iidm:extension id="G"><x:novelty xmlns:x="urn:x"/></iidm:extension></iidm:network>'
ANGLE_LIMIT = """<iidm:voltageAngleLimit id="V" highLimit="9"><iidm:from id="L" side="ONE"/>
<iidm:to id="L" side="TWO"/></iidm:voltageAngleLimit></iidm:network>"""


@pytest.mark.parametrize(
    ("old", "new", "named_in_note"),
    [
        ("</iidm:network>", EXTENSION, "not read: novelty."),
        ("</iidm:network>", ANGLE_LIMIT, "not read: voltageAngleLimit."),
        ('<iidm:line id="L"', '<iidm:line id="L" sag="3"', "not read: line.sag."),
    ],
)
def test_xiidm_parts_that_are_not_used_are_named(tmp_path, xiidm, old, new, named_in_note):
    (note,) = rpd.load_case(edited_xiidm(tmp_path, xiidm, (old, new))).notes
    assert note.endswith(named_in_note)


def test_an_unknown_extension_in_jiidm_is_named(tmp_path):
    path = saved(small_network(), tmp_path, "JIIDM")
    extensions = {"extensions": [{"id": "G", "novelty": {"gain": 2}}]}
    path.write_text(json.dumps(json.loads(path.read_text()) | extensions))
    assert rpd.load_case(path).notes == ("These extensions are not read: novelty.",)


def test_every_table_of_pypowsybl_is_accounted_for():
    """A release that brings a new kind of equipment must be looked at."""
    source = "".join(
        path.read_text() for path in (Path(rpd.__file__).parent / "formats/powsybl").glob("*.py")
    )
    views = """branches injections terminals elements elements_ids elements_properties extension
        dangling_lines dangling_lines_generation operational_limits switch_flows sub_network
        sub_networks areas_boundaries substations reactive_capability_curve_points outage_groups"""
    refused_or_noted = """voltage_source_converters droop_curve_segments voltage_angle_limits
        overload_management_systems overload_management_systems_trippings"""
    tables = {name[4:] for name in dir(pypowsybl.network.Network) if name.startswith("get_")}
    tables -= {*views.split(), *refused_or_noted.split()}
    other = "diagram|profile|variant|topology|validation|^dc_|tap_changer"
    assert [it for it in tables if not re.search(other, it) and it not in source] == []


def test_unknown_equipment_and_dc_grids_are_refused(tmp_path, xiidm):
    path = edited_xiidm(tmp_path, xiidm, ("<iidm:load ", '<iidm:flywheel id="W"/><iidm:load '))
    assert "flywheel" in str(refusal(path))
    path = saved(pypowsybl.network.create_ac_dc_monopolar_network(), tmp_path, "XIIDM")
    assert "the DC grid behind converters" in str(refusal(path))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [('minP="0.0"', 'minP="900"', "minP 900 is above"), ('targetP="[^"]*"', "", "no set point")],
)
def test_xiidm_data_refuses_only_a_unit_that_is_on(tmp_path, xiidm, old, new, cause):
    off, on = ((rf'(id="{uid}"[^>]*?){old}', rf"\1{new}") for uid in ("idle", "G"))
    assert not named(rpd.load_case(edited_xiidm(tmp_path, xiidm, off)).units)["idle"].in_service
    assert cause in str(refusal(edited_xiidm(tmp_path, xiidm, on)))


def test_a_transformer_with_a_gap_in_its_data_is_refused(tmp_path, xiidm):
    path = edited_xiidm(tmp_path, xiidm, ('ratedU1="400.0"', 'ratedU1="0"'))
    assert "branch 'T': ratio is nan" in str(refusal(path))
    path = saved(pypowsybl.network.create_eurostag_tutorial_example1_network(), tmp_path, "XIIDM")
    path = edited_xiidm(tmp_path, path.read_text(), ('tapPosition="1"', ""))
    assert "tap position" in str(refusal(path))


def test_damaged_xml_is_refused_with_its_cause(tmp_path, xiidm):
    path = edited_xiidm(tmp_path, xiidm, ("</iidm:network>", ""))
    assert "cut short at line" in str(refusal(path))
    path = edited_xiidm(tmp_path, xiidm, ("<iidm:network", "<!DOCTYPE network><iidm:network"))
    assert "DOCTYPE" in str(refusal(path))
    path = edited_xiidm(tmp_path, xiidm, ('x="20.0"', 'x="2,5"'))
    assert "2,5" in str(refusal(path))
    path.write_bytes(xiidm.replace('id="D"', 'id="Å"').encode("cp1252"))
    assert "not valid UTF-8" in str(refusal(path))
    assert rpd.load_case(path, encoding="cp1252").loads[0].name == "Å"


def test_no_entity_is_expanded(tmp_path, xiidm):
    (tmp_path / "note.txt").write_text("<unclosed")  # reading it would give another error
    doctype = f'<!DOCTYPE network [<!ENTITY note SYSTEM "{(tmp_path / "note.txt").as_uri()}">]>'
    used = ("<iidm:network", f"{doctype}<iidm:network"), ("<iidm:load ", "&note;<iidm:load ")
    assert "it has a DOCTYPE" in str(refusal(edited_xiidm(tmp_path, xiidm, *used)))


@pytest.mark.parametrize(
    ("declared", "codec", "before"),
    [
        ("UTF-16", "utf-8", ""),  # as .NET writes to a string
        ("UTF-16LE", "utf-16-le", ""),
        ("UTF-16", "utf-16-be", "\ufeff"),
        ("UTF-8", "utf-16-le", "\ufeff"),
        ("windows-1252", "cp1252", ""),
        ("windows-1252", "utf-8", "\ufeff"),
        ("UTF-8", "utf-8", "\n"),
    ],
)
def test_xml_as_editors_save_it(tmp_path, xiidm, declared, codec, before):
    source, target = tmp_path / "grid.xiidm", tmp_path / "new.xiidm"
    content = before + xiidm.replace("UTF-8", declared).replace('id="D"', 'id="Å"')
    source.write_bytes(content.encode(codec))
    rpd.save_case(rpd.load_case(source).with_load("Å", p_mw=80.0), target, original=source)
    assert target.read_bytes()[:80] == source.read_bytes()[:80]
    assert rpd.load_case(target).loads[0].p_mw == 80


def test_ucte_blocks_that_are_not_used_are_named_and_cut_lines_refused(tmp_path):
    path = tmp_path / "grid.uct"
    path.write_text(
        f"{UCTE}##TT\nBBE2AA1  BBE3AA2  1   2 0.5000 31.000\n##E\nBE FR 100.0\n", "utf-8"
    )
    assert rpd.load_case(path).notes[-1] == "These blocks of the file are not read: ##TT."
    path.write_text(UCTE[: UCTE.index("12.000")], "utf-8")
    assert "line 19 is cut short" in str(refusal(path))


def test_sizes_are_refused_before_powsybl_parses(tmp_path, profiles, xiidm, monkeypatch):
    (tmp_path / "grid.uct").write_text(UCTE, "utf-8")
    paths = [cgmes(tmp_path, profiles), edited_xiidm(tmp_path, xiidm), tmp_path / "grid.uct"]
    monkeypatch.setattr(pypowsybl, "network", None)
    monkeypatch.setattr(validation, "MAX_BUSES", 2)
    for path in paths:
        assert "buses are past the limit of 2" in str(refusal(path))
    nested = zipped(tmp_path / "nested.zip", {"inner.zip": paths[0].read_bytes()})
    monkeypatch.setattr(text, "MAX_UNPACKED_BYTES", paths[0].stat().st_size + 1000)
    assert "unpacks past the limit" in str(refusal(nested))
