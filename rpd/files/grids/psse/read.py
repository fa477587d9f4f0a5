"""PSS/E RAW files, revisions 30 to 35."""

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.grids.draft import Draft
from rpd.files.grids.notes import Notes
from rpd.files.grids.powerio.inventory import note_findings
from rpd.files.grids.powerio.network import Conversion
from rpd.files.grids.powerio.parsed import Record, parse
from rpd.files.grids.psse.checks import check_records
from rpd.files.grids.psse.devices import add_devices, converter_mvar
from rpd.files.grids.psse.sections import RawFile, split_raw
from rpd.files.grids.psse.spelling import fill_in, spelt_out


def read_raw(text: str, where: str) -> Case:
    notes = Notes()
    raw = checked_records(text, where, notes)
    try:
        return _draft(raw, where, notes).finish()
    except InputError:
        raise
    except ValueError as error:  # a field that only this reader looks at
        raise InputError(f"{where}: {error}") from None
    except ArithmeticError:
        raise InputError(f"{where}: a DC line's data is far out of range; correct it") from None


def checked_records(text: str, where: str, notes: Notes) -> RawFile:
    """The records, which in each section are in the order of the case's elements."""
    raw = split_raw(text, where)
    check_records(raw, where, notes)
    fill_in(raw)
    if not raw.header.given(2) and raw.revision != 30:
        notes.add(f"The header has no revision; it is taken to be {raw.revision}")
    return raw


def _draft(raw: RawFile, where: str, notes: Notes) -> Draft:
    parsed = parse(spelt_out(raw), where, "psse")
    owners = {"1": "1"} | {line.text("I"): line.text("NAME") for line in raw.first_lines("OWNER")}
    conversion = Conversion(parsed, where, owners, notes)
    network = parsed.network
    for line, area in zip(raw.first_lines("AREA"), network["areas"], strict=True):
        area["name"] = line.text("NAME")  # with its quotes
    _amend_buses(raw, network, notes)
    _amend_loads(raw, network)
    _amend_converters(raw, network)
    _amend_controls(network)
    draft = conversion.run()
    add_devices(raw, draft)
    note_findings(parsed, notes, but=("RETAINED_SOURCE_ONLY",))  # unused tables, and load flags
    if any(line["in_service"] for line in network["hvdc"]):
        draft.note("Line-commutated converters draw the reactive power of their least angle")
    idle = {str(bus["id"]) for bus in network["buses"] if bus["kind"] == "PQ"}
    for unit in draft.units:
        if unit.in_service and unit.bus in idle:
            draft.note("Machines at load buses (type 1) run at their stored output", unit.name)
    for first, *_ in raw.records["TRANSFORMER"]:
        if first.given("ZCOD") and first["ZCOD"] and first["K"] and first["STAT"]:
            kind = "Impedance corrections apply to the windings, not bus to bus (ZCOD = 1)"
            draft.note(kind, "-".join(first.text(name) for name in ("I", "J", "K", "ID")))
    return draft


def _amend_buses(raw: RawFile, network: Record, notes: Notes) -> None:
    """powerio leaves out emergency limits that equal the normal ones. Revision 33 added them."""
    for line, bus in zip(raw.first_lines("BUS"), network["buses"], strict=True):
        high, low = (line["EVHI"], line["EVLO"]) if raw.revision >= 33 else (0, 0)
        if 0 < high < max(bus["vmax"], low) or low > bus["vmin"] > 0:
            kind = "Emergency voltage limits that are tighter than the normal ones are not used"
            notes.add(kind, line.text("I"))
            high = low = 0
        bus["evhi"], bus["evlo"] = high, low


def _amend_loads(raw: RawFile, network: Record) -> None:
    for line, load in zip(raw.first_lines("LOAD"), network["loads"], strict=True):
        load["scalable"] = line["SCALE"] != 0
        if raw.revision >= 34 and line["DGENM"]:  # distributed generation, switched on
            load["p"] -= line["DGENP"]
            load["q"] -= line["DGENQ"]


def _amend_converters(raw: RawFile, network: Record) -> None:
    for (control, *converters), line in zip(
        raw.records["TWO-TERMINAL DC"], network["hvdc"], strict=True
    ):
        dc_kv, demand = control["VSCHD"], control["SETVL"]
        line["pf"], line["pt"] = abs(line["pf"]), abs(line["pt"])
        if control["STAT"] == 1 and demand < 0 < dc_kv:  # the demand is the inverter's
            line["pt"] = -demand
            line["pf"] = line["pt"] + control["RDC"] * (line["pt"] / dc_kv) ** 2
        line["qf"] = -converter_mvar(converters[0], line["pf"], dc_kv)
        line["qt"] = -converter_mvar(converters[1], line["pt"], dc_kv)


def _amend_controls(network: Record) -> None:
    references = {bus["id"] for bus in network["buses"] if bus["kind"] == "REF"}
    for unit in network["generators"]:
        if unit["qmin"] == unit["qmax"] and unit["bus"] not in references:
            unit["voltage_regulation_on"], unit["qg"] = False, unit["qmax"]
