"""A RAW file written out for powerio, which has defaults of its own and no revision before 32."""

from rpd.files.grids.psse.layouts import Layout, layout, sections
from rpd.files.grids.psse.lines import Line
from rpd.files.grids.psse.sections import RawFile

# rpd reads these itself, or they hold nothing electrical.
_WITHHELD = (
    "SYSTEM-WIDE", "VSC DC LINE", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "GNE DEVICE", "INDUCTION MACHINE",
)  # fmt: skip


def fill_in(raw: RawFile) -> None:
    """Add the defaults that depend on other data, and the shunts that revision 30 puts in buses."""
    buses = {line.text("I"): line for line in raw.first_lines("BUS")}
    if raw.revision == 30:
        raw.records["FIXED SHUNT"] = [[bus] for bus in buses.values() if bus["GL"] or bus["BL"]]
    for line in raw.first_lines("GENERATOR"):
        _default(line, MBASE=_base_mva(raw), O1=buses[line.text("I")].text("OWNER"))
    for first, impedances, *windings in raw.records["TRANSFORMER"]:
        _default(impedances, **dict.fromkeys(("SBASE12", "SBASE23", "SBASE31"), _base_mva(raw)))
        for end, winding in zip("IJK", windings, strict=False):
            if first["CW"] == 2 and (kv := buses[first.text(end)]["BASKV"]):
                _default(winding, WINDV=kv, RMA=1.1 * kv, RMI=0.9 * kv)
    for line in raw.first_lines("SWITCHED SHUNT") if raw.revision >= 35 else ():
        for block in range(1, 9):
            if not line[f"S{block}"]:  # a block that is out of service has no steps
                line[f"S{block}"], line[f"N{block}"] = 1, 0


def spelt_out(raw: RawFile) -> str:
    revision = max(raw.revision, 32)
    frequency = raw.header.given(5) if raw.header[5] else "60"
    lines = [f"0,{_base_mva(raw)},{revision},0,1,{frequency}", "", ""]
    order = sections(revision)
    for section, following in zip(order, [*order[1:], None], strict=True):
        for record in raw.records[section] if section not in _WITHHELD else ():
            lines += (_spelt(line, layout(section, revision, k)) for k, line in enumerate(record))
        if section == "SUBSTATION" and raw.substations:
            return "\n".join([*lines, raw.substations, ""])
        lines.append(f"0 / END OF {section} DATA" + f", BEGIN {following} DATA" * bool(following))
    return "\n".join([*lines, "Q", ""])


def _base_mva(raw: RawFile) -> str:
    return raw.header.given(1) or "100"


def _default(line: Line, **defaults: str | float) -> None:
    for name, default in defaults.items():
        line[name] = line.given(name) or default


def _spelt(line: Line, wanted: Layout) -> str:
    fields = []
    for name, field in wanted.items():
        text = line.given(name) or field.default
        fields.append("'" + text.replace("'", " ") + "'" if field.kind == "t" else text)
    return ",".join([*fields, *(each or "0" for each in line.fields[len(line.layout) :])])
