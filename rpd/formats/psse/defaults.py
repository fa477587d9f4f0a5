"""What a RAW file leaves to be understood, beyond the fixed defaults of `layouts`."""

from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile


def fill_in(raw: RawFile) -> None:
    """Add the defaults that depend on other data, and the shunts that revision 30 puts in buses."""
    if raw.revision == 30:
        raw.records["FIXED SHUNT"] = [[bus] for bus in raw.buses.values() if bus["GL"] or bus["BL"]]
    for line in raw.first_lines("GENERATOR"):
        _default(line, MBASE=raw.base_mva, O1=raw.buses[line.text("I")].text("OWNER"))
    for first, impedances, *windings in raw.records["TRANSFORMER"]:
        _default(impedances, **dict.fromkeys(("SBASE12", "SBASE23", "SBASE31"), raw.base_mva))
        for end, winding in zip("IJK", windings, strict=False):
            if first["CW"] == 2 and (kv := raw.buses[first.text(end)]["BASKV"]):
                _default(winding, WINDV=kv, RMA=1.1 * kv, RMI=0.9 * kv)


def _default(line: Line, **defaults: str | float) -> None:
    for name, default in defaults.items():
        line[name] = line.given(name) or default
