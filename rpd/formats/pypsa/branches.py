"""PyPSA's lines and transformers, given by their impedances or by a type."""

import math
from pathlib import Path
from typing import Any

from rpd.case import Branch
from rpd.errors import suggestion
from rpd.formats.draft import unless_zero
from rpd.formats.notes import Note
from rpd.formats.pypsa.folder import Component, Folder

_STANDARD_TYPES = Path(__file__).with_name("standard_types")

Types = dict[str, Component]


def add_branches(folder: Folder) -> None:
    for kind, model in (("line", _line), ("transformer", _transformer)):
        standard = folder.components(_STANDARD_TYPES / f"{kind}_types.csv")
        types = {row.name: row for row in (*standard, *folder.rows(f"{kind}_types"))}
        for row in folder.connected(f"{kind}s", "bus0", "bus1"):
            ends = {"from_bus": row.text("bus0"), "to_bus": row.text("bus1")}
            name = folder.draft.claim(folder.element_name("", *ends.values()))
            fields: dict[str, Any] = ends | model(row, _type(row, types))
            branch = Branch(name, **fields, in_service=row.active, label=row.name)
            if row.active and not (branch.r_pu or branch.x_pu):
                folder.draft.note(Note.NO_IMPEDANCE, name)
            folder.draft.branches.append(branch)


def _type(row: Component, types: Types) -> Component | None:
    name, has_impedance = row.text("type"), bool(row.number("x"))
    if name and name not in types and row.active:
        if has_impedance:
            row.folder.draft.note(Note.UNKNOWN_TYPE, name)
        else:
            table = f"{row.kind[:-1]}_types{row.folder.suffix}"
            row.refuse(f"type {name!r} is unknown{suggestion(name, types)}; add it to {table}")
    return types.get(name)


def _divisor(row: Component, column: str, default: float) -> float:
    if (value := row.number(column, default)) <= 0:
        row.refuse(f"{column} is {value:g}; give a number above 0")
    return value if value > 0 else 1.0


def _line(row: Component, line_type: Component | None) -> dict[str, Any]:
    r, x, g, b = (row.number(column) for column in "rxgb")
    if line_type:
        length, parallel = _divisor(row, "length", 0), _divisor(row, "num_parallel", 1)
        r, x = (line_type.number(f"{part}_per_length") * length / parallel for part in "rx")
        per_nf = 2 * math.pi * 1e-9 * line_type.number("f_nom", 50)
        b = per_nf * line_type.number("c_per_length") * length * parallel
    base_kv = row.folder.buses[row.text("bus0")].number("v_nom", 1.0) or math.nan
    ohms = base_kv * base_kv / row.folder.draft.base_mva
    return {
        "r_pu": r / ohms,
        "x_pu": x / ohms,
        "b_pu": b * ohms,
        "g_from_pu": g * ohms / 2,
        "g_to_pu": g * ohms / 2,
        "rating_mva": unless_zero(row.capacity("s_nom") * row.number("s_max_pu", 1.0)),
    }


def _transformer(row: Component, transformer_type: Component | None) -> dict[str, Any]:
    """Its impedances are per unit of its own s_nom."""
    z, y = complex(row.number("r"), row.number("x")), complex(row.number("g"), row.number("b"))
    fields: dict[str, Any] = {"ratio": row.number("tap_ratio", 1.0) or 1.0}
    rating, shift, side = row.capacity("s_nom"), row.number("phase_shift"), row.number("tap_side")
    s_nom = _divisor(transformer_type or row, "s_nom", 0)
    if transformer_type:
        parallel = _divisor(row, "num_parallel", 1)
        z, y = _nameplate(transformer_type, s_nom)
        z, y, rating = z / parallel, y * parallel, s_nom * parallel
        shift, side = transformer_type.number("phase_shift"), transformer_type.number("tap_side")
        fields = _tap_changer(transformer_type, row.number("tap_position"))
    if row.number("phase_shift_min") < row.number("phase_shift_max"):  # an optimisation sets it
        shift = row.number("phase_shift_opt", shift)
    if row.text("model", "t") == "t" and y:  # the pi section that equals the T
        z, y = z * (1 + z * y / 4), y / (1 + z * y / 4)
    if side == 1 and fields != {"ratio": 1.0}:
        fields |= {"from_bus": row.text("bus1"), "to_bus": row.text("bus0")}
        shift = -shift
    to_base = row.folder.draft.base_mva / s_nom
    return fields | {
        "r_pu": z.real * to_base,
        "x_pu": z.imag * to_base,
        "g_pu": y.real / to_base,
        "b_pu": y.imag / to_base,
        "shift_deg": shift + 0.0,
        "rating_mva": unless_zero(rating * row.number("s_max_pu", 1.0)),
    }


def _nameplate(transformer_type: Component, s_nom: float) -> tuple[complex, complex]:
    """The series impedance and the magnetising admittance."""
    z, r, y = (transformer_type.number(column) / 100 for column in ("vsc", "vscr", "i0"))
    g = transformer_type.number("pfe") / 1000 / s_nom
    if z <= r:
        transformer_type.refuse("vsc is not above vscr; correct one of them")
    x, b = math.sqrt(max(z * z - r * r, 0)), -math.sqrt(max(y * y - g * g, 0))
    return complex(r, x), complex(g, b)


def _tap_changer(transformer_type: Component, position: float) -> dict[str, Any]:
    neutral, step, lowest, highest = (
        transformer_type.number(f"tap_{part}") for part in ("neutral", "step", "min", "max")
    )
    ratio, *ends = (1 + (tap - neutral) * step / 100 for tap in (position, lowest, highest))
    if ends[0] == ends[1]:
        return {"ratio": ratio}
    positions, numbers = int(abs(highest - lowest)) + 1, (int(lowest), int(highest))
    return {
        "ratio": ratio,
        "ratio_min": min(ends),
        "ratio_max": max(ends),
        "tap_positions": positions,
        "tap_numbers": numbers if ends[0] < ends[1] else numbers[::-1],
    }
