"""PSS/E RAW files, revisions 32 to 35."""

from rpd.case import Case
from rpd.errors import InputError
from rpd.files.grids.draft import Draft
from rpd.files.grids.powerio.network import Conversion
from rpd.files.grids.powerio.parsed import Record, parse
from rpd.files.grids.psse.checks import record_problems
from rpd.files.grids.psse.devices import add_devices, converter_mvar
from rpd.files.grids.psse.sections import Line, RawFile, split_raw


def read_raw(text: str, where: str) -> Case:
    raw = split_raw(text, where)
    if problems := list(record_problems(raw)):
        raise InputError.listing(where, problems)
    _spell_out(raw)
    parsed = parse(raw.to_text(), where, "psse")
    owners = {"1": "1"} | {line.text(0): line.text(1) for line in raw.first_lines("OWNER")}
    conversion = Conversion(parsed, where, owners)
    network = parsed.network
    try:
        _amend_buses(raw, network, conversion.draft)
        _amend_loads(raw, network)
        _amend_converters(raw, network)
        _amend_controls(network)
        draft = conversion.run()
        add_devices(raw, draft)
    except ValueError as error:  # a field that only this reader looks at
        raise InputError(f"{where}: {error}") from None
    if any(line["in_service"] for line in network["hvdc"]):
        draft.note("Line-commutated converters draw the reactive power of their least angle")
    idle = {str(bus["id"]) for bus in network["buses"] if bus["kind"] == "PQ"}
    for unit in draft.units:
        if unit.in_service and unit.bus in idle:
            draft.note("Machines at load buses (type 1) run at their stored output", unit.name)
    return draft.finish()


def _spell_out(raw: RawFile) -> None:
    """Write out what PSS/E implies and powerio would misread."""
    later = {32: 0, 33: 0, 34: 0, 35: 1}[raw.revision]  # NREG comes before MBASE in 35
    for line in raw.first_lines("GENERATOR"):
        _fill(line, {1: "'1'", 4: "9999", 5: "-9999", 16 + later: "9999", 17 + later: "-9999"})
    for line in raw.first_lines("BRANCH"):
        line.fields[1] = line.fields[1].lstrip("-")  # the sign marks the metered end


def _fill(line: Line, defaults: dict[int, str]) -> None:
    line.fields += [""] * (max(defaults) + 1 - len(line.fields))
    for index, default in defaults.items():
        line.fields[index] = line.fields[index] or default


def _amend_buses(raw: RawFile, network: Record, draft: Draft) -> None:
    """powerio leaves out emergency limits that equal the normal ones. Revision 33 added them."""
    for line, bus in zip(raw.first_lines("BUS"), network["buses"], strict=True):
        high, low = (line.value(11, 1.1), line.value(12, 0.9)) if raw.revision >= 33 else (0, 0)
        if 0 < high < max(bus["vmax"], low) or low > bus["vmin"] > 0:
            kind = "Emergency voltage limits that are tighter than the normal ones are not used"
            draft.note(kind, line.text(0))
            high = low = 0
        bus["evhi"], bus["evlo"] = high, low


def _amend_loads(raw: RawFile, network: Record) -> None:
    for line, load in zip(raw.first_lines("LOAD"), network["loads"], strict=True):
        load["scalable"] = line.value(12, 1) != 0
        if raw.revision >= 34 and line.value(16):  # distributed generation, switched on
            load["p"] -= line.value(14)
            load["q"] -= line.value(15)


def _amend_converters(raw: RawFile, network: Record) -> None:
    for (control, *converters), line in zip(
        raw.records["TWO-TERMINAL DC"], network["hvdc"], strict=True
    ):
        dc_kv = control.value(4)
        line["pf"], line["pt"] = abs(line["pf"]), abs(line["pt"])
        if control.value(1) == 1 and control.value(3) < 0 < dc_kv:  # the demand is the inverter's
            line["pt"] = -control.value(3)
            line["pf"] = line["pt"] + control.value(2) * (line["pt"] / dc_kv) ** 2
        line["qf"] = -converter_mvar(converters[0], line["pf"], dc_kv)
        line["qt"] = -converter_mvar(converters[1], line["pt"], dc_kv)


def _amend_controls(network: Record) -> None:
    references = {bus["id"] for bus in network["buses"] if bus["kind"] == "REF"}
    for unit in network["generators"]:
        if unit["qmin"] == unit["qmax"] and unit["bus"] not in references:
            unit["voltage_regulation_on"], unit["qg"] = False, unit["qmax"]
