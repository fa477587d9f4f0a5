"""The transformers of a RAW file, under every code for their units."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from rpd.case import Branch, Bus, Case
from rpd.formats.control_fields import band
from rpd.formats.draft import (
    INNER_LIMITS,
    Draft,
    end_shunts,
    star_legs,
    tap_range,
)
from rpd.formats.notes import Note
from rpd.formats.psse.branches import ratings
from rpd.formats.psse.corrections import Table, correction_tables
from rpd.formats.psse.layouts import TapControl
from rpd.formats.psse.lines import Line
from rpd.formats.psse.sections import RawFile
from rpd.formats.settling import Control, flow_tap

_MOST_POSITIONS = 9999  # of NTP
_SAME_STEP = 1e-4  # a file rounds its ratios and angles by less
_IN_PER_UNIT = 1  # of CW, CZ and CM: on the system's base and the bus's voltage
_IN_KV = 2  # of CW; 3 is per unit of the winding's own voltage
_AS_LOSS_AND_SIZE = 3  # of CZ; 2 is per unit on the transformer's own base
_MOVES_RATIO = TapControl.VOLTAGE, TapControl.REACTIVE_FLOW
ON_FLOW = TapControl.REACTIVE_FLOW, TapControl.ACTIVE_FLOW, TapControl.ASYMMETRIC_ACTIVE_FLOW
_STATUS_WITHOUT_WINDING = (4, 2, 3)  # the STAT that takes out winding 1, 2 or 3 alone


@dataclass(frozen=True)
class _Winding:
    line: Line
    bus: str
    bus_kv: float

    @property
    def own_kv(self) -> float:
        return self.line["NOMV"] if self.line["NOMV"] > 0 else self.bus_kv


def add_transformers(raw: RawFile, draft: Draft) -> None:
    tables, areas = correction_tables(raw, draft), {bus.name: bus.area for bus in draft.buses}
    for record in raw.transformers(2):
        _Transformer(record, raw, tables, draft).add_branch()
    for record in raw.transformers(3):
        _Transformer(record, raw, tables, draft).add_star(areas[record[0].text("I")])


def flow_taps(raw: RawFile, case: Case) -> Iterator[Control]:
    """Each watches the flow into its own winding, and may stand between two of its steps."""
    for line, it in zip(raw.windings(), case.branches[len(raw.records["BRANCH"]) :], strict=False):
        if line["COD"] not in ON_FLOW or not it.in_service:
            continue
        field, column, ends = "shift_deg", "p_from_mw", (line["RMI"], line["RMA"])
        if line["COD"] == TapControl.REACTIVE_FLOW:
            field, column = "ratio", "q_from_mvar"
            ends = it.ratio_min or it.ratio, it.ratio_max or it.ratio
        present, count = getattr(it, field), int(np.clip(line["NTP"], 2, _MOST_POSITIONS))
        others = [at for at in np.linspace(*ends, count).tolist() if abs(at - present) > _SAME_STEP]
        values = sorted({present, *others})
        steps = [replace(it, **{field: at}) for at in values]
        middle, width = (line["VMI"] + line["VMA"]) / 2, abs(line["VMA"] - line["VMI"])
        yield flow_tap(steps, values.index(present), (it.name, column), middle, width)


class _Transformer:
    def __init__(
        self, record: list[Line], raw: RawFile, tables: dict[float, Table], draft: Draft
    ) -> None:
        self.first, self.impedances, *lines = record
        self.raw, self.tables, self.draft = raw, tables, draft
        buses = [self.first.text(end) for end in "IJK"[: len(lines)]]
        self.windings = [
            _Winding(line, bus, raw.buses[bus]["BASKV"])
            for line, bus in zip(lines, buses, strict=True)
        ]
        self.name = draft.numbered("", *buses, circuit=self.first.circuit)

    def add_branch(self) -> None:
        """PSS/E has a ratio at each end. The far one moves across the impedance to the near end."""
        near, far = self.windings
        name, far_ratio = self.draft.claim(self.name), self._ratio(far, "WINDV")
        if not far_ratio:
            self.draft.note(Note.NO_SECOND_RATIO, name)
            far_ratio = 1.0
        z = self._impedance("12") * far_ratio * far_ratio
        fields = self._winding_fields(near, name, z, far_ratio)
        ratio = fields["ratio"]
        fields |= end_shunts(self._magnetising() * (ratio * ratio), 0j, ratio)
        self.draft.branches.append(
            Branch(name, near.bus, far.bus, in_service=self.first.is_on, **fields)
        )

    def add_star(self, area: str) -> None:
        """A star bus and three branches, with the ideal transformers at the outer ends."""
        draft, first = self.draft, self.first
        star = Bus(
            draft.claim(f"{self.name}-star"),
            area=area,
            **INNER_LIMITS,
            vm_pu=self.impedances["VMSTAR"] or 1.0,
            va_deg=self.impedances["ANSTAR"],
            in_service=first.is_on,
        )
        draft.buses.append(star)
        legs = star_legs(*map(self._impedance, ("12", "23", "31")))
        for k, (winding, z) in enumerate(zip(self.windings, legs, strict=True)):
            name = draft.claim(f"{self.name}-w{k + 1}")
            fields = self._winding_fields(winding, name, z)
            if k == 0:
                magnetising = self._magnetising()
                fields |= {"g_from_pu": magnetising.real, "b_from_pu": magnetising.imag}
            is_on = first["STAT"] not in (0, _STATUS_WITHOUT_WINDING[k])
            draft.branches.append(Branch(name, winding.bus, star.name, in_service=is_on, **fields))
        if first.get("ZCOD") and first.is_on:
            draft.note(Note.ZCOD, self.name)

    def _winding_fields(
        self, winding: _Winding, name: str, z: complex, far_ratio: float = 1.0
    ) -> dict[str, Any]:
        """All that a winding's line says of its branch."""
        line, ratio = winding.line, self._ratio(winding, "WINDV") / far_ratio or 1.0
        if table := self.tables.get(line["TAB"]):
            self.draft.note(Note.IMPEDANCE_CORRECTION, name)
            z *= table.factor(ratio, line["ANG"], far_ratio)
        elif line["TAB"]:
            self.draft.note(Note.NO_CORRECTION_TABLE, name)
        return {
            "r_pu": z.real,
            "x_pu": z.imag,
            "ratio": ratio,
            "shift_deg": line["ANG"] + 0.0,
            "label": self.first.text("NAME"),
            **ratings(line, self.raw.header["XFRRAT"]),
            **self._tap_changer(winding, name, far_ratio),
        }

    def _tap_changer(self, winding: _Winding, name: str, far_ratio: float) -> dict[str, Any]:
        control = winding.line["COD"]
        if is_compensated(winding.line) or control == TapControl.DC_LINE:
            watched = self.raw.watched_bus(winding.line, "CONT") if winding.line["CONT"] else None
            self.draft.hold(name, watched or winding.bus)
            return {}
        if abs(control) in _MOVES_RATIO:
            ends = (self._ratio(winding, end) / far_ratio for end in ("RMI", "RMA"))
            fields = tap_range(*ends, positions=int(winding.line["NTP"]))
            is_automatic = fields and control == TapControl.VOLTAGE and winding.line["CONT"]
            return fields | self._band(winding.line, name) if is_automatic else fields
        if abs(control) not in (0, *TapControl):
            self.draft.note(Note.UNKNOWN_TAP_CONTROL, name)
        elif control > 0:
            self.draft.note(Note.ACTIVE_POWER_CONTROL, name)
        return {}

    def _band(self, line: Line, name: str) -> dict[str, Any]:
        if bus := self.raw.watched_bus(line, "CONT"):
            return band(bus, line["VMI"], line["VMA"])
        self.draft.note(Note.UNKNOWN_CONTROLLED_BUS, name)
        return {}

    def _ratio(self, winding: _Winding, field: str) -> float:
        """A ratio, or a limit on it, per unit of the bus's voltage."""
        value, code = winding.line[field], self.first["CW"]
        if code == _IN_PER_UNIT or not self._has_base(winding.bus_kv):
            return value
        return value / winding.bus_kv if code == _IN_KV else value * winding.own_kv / winding.bus_kv

    def _impedance(self, pair: str) -> complex:
        r, x, own_mva = (self.impedances[field + pair] for field in ("R", "X", "SBASE"))
        if self.first["CZ"] == _IN_PER_UNIT or not self._has_base(own_mva):
            return complex(r, x)
        if self.first["CZ"] == _AS_LOSS_AND_SIZE:
            r = r / 1e6 / own_mva
            x = math.copysign(_other_side(x, r) or 0.0, x)
        return complex(r, x) * (self.draft.base_mva / own_mva)

    def _magnetising(self) -> complex:
        """If not per unit, it is given as the no-load loss in W and the exciting current."""
        first, winding, own_mva = self.first, self.windings[0], self.impedances["SBASE12"]
        if first["CM"] == _IN_PER_UNIT or not self._has_base(min(own_mva, winding.bus_kv)):
            return complex(first["MAG1"], first["MAG2"])
        to_bus = winding.bus_kv / winding.own_kv
        g = first["MAG1"] / (1e6 * self.draft.base_mva) * (to_bus * to_bus)
        b = _other_side(first["MAG2"] * (own_mva / self.draft.base_mva) * (to_bus * to_bus), g)
        if b is None:
            self.draft.note(Note.LOW_EXCITING_CURRENT, self.name)
        return complex(g, 0.0 if b is None else -b)

    def _has_base(self, base: float) -> bool:
        if base <= 0:
            self.draft.note(Note.NO_TRANSFORMER_BASE, self.name)
        return base > 0


def is_compensated(winding: Line) -> bool:
    """Whether it regulates a voltage less a drop that goes with its current."""
    return winding["COD"] == TapControl.VOLTAGE and bool(winding["CR"] or winding["CX"])


def _other_side(hypotenuse: float, side: float) -> float | None:
    """Of a right triangle, if there is one. The fractions keep the digits that would cancel."""
    square = Fraction(hypotenuse) ** 2 - Fraction(side * side)
    return math.sqrt(square) if square >= 0 else None
