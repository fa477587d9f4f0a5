"""Lines, transformers, boundary lines and tie lines, with their ratings."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace
from itertools import compress
from typing import Any

from rpd.case import Branch, Shunt
from rpd.formats.draft import Draft
from rpd.formats.notes import Note
from rpd.formats.orientation import reversed_branch
from rpd.formats.powsybl.buses import Buses, End
from rpd.formats.powsybl.dialect import Terminal
from rpd.formats.powsybl.network import SIDES, Network, Row
from rpd.formats.powsybl.taps import Tap, taps_of

_PERMANENT = -1
_RATINGS = ("rating_mva", "rating_b_mva", "rating_c_mva")
_UNLIMITED = 1e9


class Branches:
    """Adds the branches to the draft, and remembers where each came from."""

    def __init__(self, buses: Buses) -> None:
        self._buses, self._dialect, self._draft = buses, buses.dialect, buses.draft
        network = self._dialect.network
        self._ratings = _Ratings(network, self._draft)
        self._changers = {kind: taps_of(network, kind) for kind in ("ratio", "phase")}
        # The ratio and the phase tap changers, by the name of their branch.
        self.taps: dict[str, Tap] = {}
        self.shifters: dict[str, Tap] = {}
        # For an element's id and side: the name of its branch, and 0 or 1 for the from or to end.
        self.terminals: dict[Terminal, tuple[str, int]] = {}
        self._closed: dict[Terminal, str] = {}
        # The far end of each boundary line that has one in the case.
        self.borders: dict[str, End] = {}
        for row in network.rows("lines"):
            self._add_line(row)
        self._add_transformers(network.rows("2_windings_transformers"))
        self._add_boundary_lines()
        for row in network.rows("3_windings_transformers"):
            self._add_three_windings(row)

    def end_at(self, terminal: Terminal) -> tuple[str, str] | None:
        """The branch and the bus at a terminal, unless that branch is open at either end."""
        bus = self._closed.get(terminal)
        return (self.terminals[terminal][0], bus) if bus else None

    def _add_line(self, row: Row) -> None:
        name = self._draft.claim(self._dialect.name(row["id"]))
        near, far = self._ends(name, self._buses.end(row, "1"), self._buses.end(row, "2"))
        shunts = complex(row["g1"], row["b1"]), complex(row["g2"], row["b2"])
        line = self._line(name, near, far, complex(row["r"], row["x"]), *shunts)
        self._add(line, (row["id"], "1", near.kv), (row["id"], "2", far.kv))

    def _add_transformers(self, rows: list[Row]) -> None:
        """Programs magnetise at one end, or half at each. Most stored flows tell which."""
        found, votes = [], 0
        for row in rows:
            name = self._draft.claim(self._dialect.transformer_name(row["id"]))
            near, far = self._ends(name, self._buses.end(row, "1"), self._buses.end(row, "2"))
            winding = self._winding(name, near, far, row, "", _rated(row, "2") / _rated(row, "1"))
            found.append((winding, (row["id"], "1", near.kv), (row["id"], "2", far.kv)))
            if winding.in_service and (row["g"] or row["b"]):
                share = self._magnetising_at_far_end(winding, complex(row["p2"], row["q2"]))
                votes += (abs(share - 1 / 2) < 1 / 8) - (abs(share) < 1 / 8)
        for winding, *sides in found:
            if votes > 0:
                y = _magnetising(winding)
                winding = replace(winding, g_pu=y.real, b_pu=y.imag, g_from_pu=0.0, b_from_pu=0.0)
                winding = replace(winding, magnetised_at_ratio=None)
            self._add(winding, *sides)

    def _magnetising_at_far_end(self, winding: Branch, stored: complex) -> complex:
        """What the stored flow has beyond the series current, as a share of the magnetising."""
        near, far = (self._buses.voltage(bus) for bus in (winding.from_bus, winding.to_bus))
        near /= cmath.rect(winding.ratio or math.nan, math.radians(winding.shift_deg))
        series = (far - near) / (complex(winding.r_pu, winding.x_pu) or math.nan)
        rest = (stored / self._draft.base_mva / far).conjugate() - series
        return rest / far / (_magnetising(winding) or math.nan)

    def _add_three_windings(self, row: Row) -> None:
        """A star bus and three branches, with the ideal transformers at the outer ends."""
        name = self._dialect.name(row["id"])
        ends = {side: self._buses.end(row, side) for side in "123"}
        live = any(end.connected for end in ends.values())
        star = self._buses.add_inner(f"{name}-star", ends["1"], live)
        star = replace(star, kv=_rated(row, "0"))
        self._buses.update(star.bus, base_kv=star.kv)
        for side, end in ends.items():
            leg = self._draft.claim(f"{name}-w{side}")
            # A winding that is open still magnetises the core.
            if live and not end.connected and (row[f"g{side}"] or row[f"b{side}"]):
                end = self._buses.open_end(f"{leg}-open-from", end)
            winding = self._winding(leg, end, star, row, side, star.kv / _rated(row, side))
            self._add(winding, (row["id"], side, end.kv))

    def _add_boundary_lines(self) -> None:
        lines = self._dialect.network.by_id("boundary_lines")
        for tie in self._dialect.network.rows("tie_lines"):
            halves = [lines.pop(tie[f"boundary_line{side}_id"]) for side in "12"]
            if self._dialect.has_border_nodes:
                self._add_to_border(halves)
            else:
                self._add_tie_line(tie, *halves)
        for line in lines.values():
            self._add_to_border([line])

    def _add_tie_line(self, tie: Row, first: Row, second: Row) -> None:
        name = self._draft.claim(self._dialect.name(tie["id"]))
        near, far = self._ends(name, self._buses.end(first), self._buses.end(second))
        z = complex(first["r"] + second["r"], first["x"] + second["x"])
        line = self._line(name, near, far, z, *(complex(h["g"], h["b"]) for h in (first, second)))
        self._add(line, (first["id"], "", near.kv), (second["id"], "", far.kv))

    def _add_to_border(self, lines: list[Row]) -> None:
        ends = [self._buses.end(line) for line in lines]
        live, border = any(end.connected for end in ends), self._dialect.border(lines[0])
        far = self._buses.add_inner(border.bus, ends[0], live, border.area)
        self._buses.update(far.bus, border=len(lines) == 1)
        if border.node:
            self._buses.of_node[border.node] = far.bus
        for line, near in zip(lines, ends, strict=True):
            name, y = (
                self._draft.claim(self._dialect.name(line["id"])),
                complex(line["g"], line["b"]),
            )
            if live and not near.connected:
                near = self._buses.open_end(f"{name}-open", near)
            shunts = (y / 2, y / 2) if self._dialect.has_border_nodes else (y, 0j)
            branch = self._line(name, near, far, complex(line["r"], line["x"]), *shunts)
            sides = [(line["id"], "", near.kv), (line["id"], "border", far.kv)]
            if self._dialect.border(line).is_from_end:
                branch, sides = reversed_branch(branch), sides[::-1]
            self._add(branch, *sides)
            self.borders[line["id"]] = far

    def _ends(self, name: str, near: End, far: End) -> tuple[End, End]:
        if near.connected and not far.connected:
            return near, self._buses.open_end(f"{name}-open-to", far)
        if far.connected and not near.connected:
            return self._buses.open_end(f"{name}-open-from", near), far
        return near, far

    def _line(
        self, name: str, near: End, far: End, z: complex, y_near: complex, y_far: complex
    ) -> Branch:
        """From ohms and siemens. Between two nominal voltages, per unit values need a ratio."""
        ohms = far.kv**2 / self._draft.base_mva
        shared = y_near.imag if y_near.imag == y_far.imag else 0.0
        y_near = (y_near - 1j * shared) * near.kv**2 / self._draft.base_mva
        return Branch(
            name,
            near.bus,
            far.bus,
            r_pu=z.real / ohms,
            x_pu=z.imag / ohms,
            b_pu=2 * shared * ohms,
            ratio=far.kv / near.kv,
            g_from_pu=y_near.real,
            b_from_pu=y_near.imag,
            g_to_pu=y_far.real * ohms,
            b_to_pu=(y_far.imag - shared) * ohms,
            in_service=near.connected and far.connected,
        )

    def _winding(self, name: str, near: End, far: End, row: Row, side: str, rho: float) -> Branch:
        """PowSyBl's transformer: the ratio `rho`, the magnetising branch, then the impedance."""
        z, y = (complex(row[a + side], row[b + side]) for a, b in ("rx", "gb"))
        branch = self._line(name, near, far, z, y * rho**2, 0j)
        branch = replace(branch, ratio=branch.ratio / rho)
        ratio, phase = (self._changers[kind].get((row["id"], side)) for kind in ("ratio", "phase"))
        for tap in filter(None, (ratio, phase)):
            if tap.position in tap.steps:
                branch = tap.moved(branch, None, tap.position)
            elif branch.in_service:
                self._draft.problems.append(f"transformer {name!r} has no tap position; give one")
        if phase and phase.row["regulating"] and branch.in_service:
            self.shifters[name] = phase
            self._draft.note(Note.ACTIVE_POWER_CONTROL, name)
        if not ratio or ratio.position not in ratio.steps:
            return branch
        self.taps[name] = ratio
        ratios = ratio.ratios(branch)
        if not ratio.row["oltc"] or len({*ratios.values()}) < 2:
            return branch
        self._draft.note(Note.EVEN_TAPS)
        low, high = (extreme(ratios, key=ratios.__getitem__) for extreme in (min, max))
        control = self._buses.band_control(
            ratio.row, self._dialect.tap_changer(ratio), near.bus, far.bus
        )
        return replace(
            branch,
            ratio_min=ratios[low],
            ratio_max=ratios[high],
            tap_positions=len(ratios),
            tap_numbers=(low, high),
            magnetised_at_ratio=branch.ratio if _magnetising(branch) else None,
            **(control if ratio.row["regulating"] else {}),
        )

    def _add(self, branch: Branch, *sides: tuple[str, str, float]) -> None:
        if branch.from_bus == branch.to_bus:
            self._add_loop(branch)
            return
        ratings: dict[str, Any] = self._ratings.of(branch.name, *sides)
        self._draft.branches.append(replace(branch, **ratings))
        self.terminals |= {side[:2]: (branch.name, k) for k, side in enumerate(sides)}
        terminals = [side[:2] for side in sides]
        if branch.in_service and all(it[1] == "border" or self._buses.at(it) for it in terminals):
            self._closed |= zip(terminals, (branch.from_bus, branch.to_bus), strict=False)

    def _add_loop(self, branch: Branch) -> None:
        """With both ends at one bus, a branch is a shunt: its charging, and what circulates."""
        z, angle = complex(branch.r_pu, branch.x_pu), math.radians(branch.shift_deg)
        across = 1 + branch.ratio**-2 - 2 * math.cos(angle) / branch.ratio
        y = complex(branch.g_from_pu + branch.g_to_pu, branch.b_from_pu + branch.b_to_pu)
        y = (
            y + complex(branch.g_pu, branch.b_pu) + (across / z if z else 0)
        ) * self._draft.base_mva
        self._draft.shunts.append(
            Shunt(
                branch.name, branch.to_bus, g_mw=y.real, b_mvar=y.imag, in_service=branch.in_service
            )
        )
        if branch.in_service:
            self._draft.note(Note.LOOP, branch.name)


def _magnetising(winding: Branch) -> complex:
    return complex(winding.g_from_pu, winding.b_from_pu) * winding.ratio**2


def _rated(row: Row, side: str) -> float:
    """A winding's rated kV. NaN stands for 0, and validation refuses it if it is in service."""
    return row[f"rated_u{side}"] or math.nan


class _Ratings:
    """Of a side's temporary limits, the one that may last longest is B, and the shortest C."""

    def __init__(self, network: Network, draft: Draft) -> None:
        self._draft = draft
        self._limits: dict[tuple[str, str], dict[str, list[Row]]] = defaultdict(dict)
        rows = [row for row in network.limits() if 0 < row["value"] < _UNLIMITED]
        chosen = {(row["element_id"], row["side"]) for row in rows if row["selected"]}
        for row in rows:
            if row["selected"] or (row["element_id"], row["side"]) not in chosen:
                side = self._limits[row["element_id"], SIDES[row["side"]]]
                side.setdefault(row["type"], []).append(row)

    def of(self, name: str, *sides: tuple[str, str, float]) -> dict[str, Any]:
        """A branch's ratings. Each side is an id, a side and its nominal kV; the tightest binds."""
        found, is_current = [], []
        for uid, side, kv in sides:
            for kind, rows in self._limits.get((uid, side), {}).items():
                to_mva = math.sqrt(3) * kv / 1e3 if kind == "CURRENT" else 1.0
                found.append([to_mva * value for value in _levels(rows)])
                if not rows[0]["selected"]:
                    self._draft.note(Note.NO_LIMITS_SELECTED, name)
                is_current.append(kind == "CURRENT")
                if kind == "ACTIVE_POWER":
                    self._draft.note(Note.ACTIVE_POWER_LIMITS, name)
        if not found:
            return {}
        normal, long, short = map(min, zip(*found, strict=True))
        values = (normal, long, short) if short > normal else (normal,)
        rates_current = any(it[0] == normal for it in compress(found, is_current))
        return dict(zip(_RATINGS, values, strict=False), rates_current=rates_current)


def _levels(rows: list[Row]) -> tuple[float, float, float]:
    lasting = [row["value"] for row in rows if row["acceptable_duration"] == _PERMANENT]
    temporary = [row for row in rows if row["acceptable_duration"] != _PERMANENT]
    normal = min(lasting, default=math.inf)
    if not temporary:
        return normal, normal, normal
    durations = [row["acceptable_duration"] for row in temporary]
    long, short = (
        min(row["value"] for row in temporary if row["acceptable_duration"] == duration)
        for duration in (max(durations), min(durations))
    )
    normal = normal if lasting else long
    return normal, max(normal, long), max(normal, long, short)
