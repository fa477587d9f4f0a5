"""The lines and switches of a RAW file, and what transformers share with them."""

from typing import Any

from rpd.case import Branch
from rpd.formats.draft import Draft, end_shunts, if_positive, unless_zero
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile

_SWITCH_REACTANCE = 1e-4  # p.u.: up to this, PSS/E takes a switch to have none


def add_lines(raw: RawFile, draft: Draft) -> None:
    for line in raw.first_lines("BRANCH"):
        first, second, half = line.text("I"), line.text("J"), line["B"] / 2
        draft.branches.append(
            Branch(
                draft.claim(draft.numbered("", first, second, circuit=line.circuit)),
                first,
                second,
                r_pu=line["R"],
                x_pu=line["X"],
                in_service=line.is_on,
                label=line.given("NAME"),
                **ratings(line, raw.header["NXFRAT"]),
                **end_shunts(
                    complex(line["GI"], half + line["BI"]), complex(line["GJ"], half + line["BJ"])
                ),
            )
        )


def add_switches(raw: RawFile, draft: Draft) -> None:
    for line in raw.first_lines("SYSTEM SWITCHING DEVICE"):
        x_pu = line["X"] if abs(line["X"]) > _SWITCH_REACTANCE else 0.0
        draft.add_switch(line.text("I"), line.text("J"), line.is_on, line["RATE1"], x_pu)


def ratings(line: Line, unit: float) -> dict[str, Any]:
    """`unit` is the header's NXFRAT or XFRRAT. Above 0, the MVA stand for a current."""
    return {
        "rates_current": unit > 0 and any(line[f"RATE{k}"] for k in "123"),
        "rating_mva": unless_zero(line["RATE1"]),
        "rating_b_mva": if_positive(line["RATE2"]),
        "rating_c_mva": if_positive(line["RATE3"]),
    }
