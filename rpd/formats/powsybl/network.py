"""The one module that calls pypowsybl. Its tables come back as plain rows."""

import io
import logging
import math
import os
import re
import sys
import warnings
from typing import Any

from rpd.errors import InputError
from rpd.formats.powsybl.isolation import JAVA_OPTIONS

Row = dict[str, Any]
SIDES = {"NONE": "", "": "", "ONE": "1", "TWO": "2", "THREE": "3"}

_PARAMETERS = {
    "iidm.import.cgmes.cgm-with-subnetworks": "false",
    # These are the mismatch that a solver left, and no equipment.
    "iidm.import.cgmes.convert-sv-injections": "false",
    # So that equipment which is off needs no set points.
    "iidm.import.minimal-validation-level": "EQUIPMENT",
}
_LINE = "hvdc_line_id"
_REGULATORS = {"generators", "batteries", "static_var_compensators", "vsc_converter_stations"}
_REGULATORS |= {"shunt_compensators", "ratio_tap_changers"}


class Network:
    """`name` tells PowSyBl the format. Values are in kV, ohms, siemens, MW and MVAr."""

    def __init__(self, name: str, content: bytes, where: str) -> None:
        self._where = where
        self._library = library = _library(where)
        try:
            if name.endswith(".zip"):
                buffer = io.BytesIO(content)
                self._network = library.network.load_from_binary_buffer(buffer, _PARAMETERS)
            else:
                self._network = library.network.load_from_string(
                    name, content.decode(), _PARAMETERS
                )
        except library.PyPowsyblError as error:
            cause = re.sub(r"(\w+\.)+\w+(Exception|Error):? ?", "", " ".join(str(error).split()))
            raise InputError(
                f"{where}: PowSyBl cannot read it ({cause[:400] or 'malformed data'}); correct the "
                "file or export it again"
            ) from None
        self._tables: dict[str, list[Row]] = {}

    def rows(self, table: str) -> list[Row]:
        """One of pypowsybl's tables, such as "generators", with its index among the fields."""
        if table not in self._tables:
            try:
                found = self._table(table)
            except self._library.PyPowsyblError:
                raise InputError(
                    f"{self._where}: one of its {table.replace('_', ' ')} lacks a value, such as a "
                    "tap position or a count of sections; export the grid with its set points"
                ) from None
            rows = _rows(found)
            self._tables[table] = [*map(_with_targets, rows)] if table in _REGULATORS else rows
        return self._tables[table]

    def _table(self, name: str) -> Any:
        get = getattr(self._network, f"get_{name}")
        # All the columns include some old names, which nothing here uses.
        with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
            if name == "vsc_converter_stations" and not all(get(attributes=[_LINE])[_LINE]):
                # A station without a line has no target of P, and fails the columns that need one.
                columns = self._library.network.create_empty().get_vsc_converter_stations(True)
                return get(attributes=[it for it in columns if not it.endswith("at_target_p")])
            return get(all_attributes=True)

    def by_id(self, table: str) -> dict[str, Row]:
        return {row["id"]: row for row in self.rows(table)}

    def extension(self, name: str) -> list[Row]:
        return _rows(self._network.get_extensions(name))

    def limits(self) -> list[Row]:
        """The loading limits of every set, selected or not."""
        return _rows(self._network.get_loading_limits(all_attributes=True, show_inactive_sets=True))

    def as_xiidm(self) -> bytes:
        return str(self._network.save_to_string("XIIDM")).encode()

    def expose_switches(self, out_of_service: set[str]) -> None:
        """Put a bus of the bus-breaker view on each side of every switch."""
        switches = self._network.get_switches(attributes=["retained", "open"])
        if hidden := list(switches.index[~switches["retained"]]):
            self._network.update_switches(id=hidden, retained=[True] * len(hidden))
        if off := [uid for uid in switches.index if uid in out_of_service]:
            self._network.update_switches(id=off, open=[True] * len(off))
        self._tables.clear()

    @property
    def is_solved(self) -> bool:
        return any(row["v_mag"] > 0 for row in self.rows("buses"))

    def solve(self) -> None:
        """Store PowSyBl's own power flow in the network, if it finds one."""
        try:
            self._library.loadflow.run_ac(self._network, provider="OpenLoadFlow")
        except self._library.PyPowsyblError:
            return
        self._tables.clear()


def known(*values: float | None) -> float:
    """The first of the values that is given. PowSyBl writes "not given" as NaN."""
    return next((v + 0.0 for v in values if v is not None and not math.isnan(v)), math.nan)


def limit(value: float) -> float | None:
    """PowSyBl writes "unlimited" as the largest number that it has."""
    return value if abs(value) < 1e12 else None


def _with_targets(row: Row) -> Row:
    """A regulation that names a terminal has its own target. Any other uses the device's."""
    mode, own = row["regulation_mode"], row["regulation_value"]
    is_on_voltage = mode.startswith("VOLTAGE")
    row["voltage_regulator_on"] = row["regulating"] and is_on_voltage
    row["target_v"] = known(own if is_on_voltage else None, row.get("local_target_v"))
    row["target_q"] = known(row.get("local_target_q"))
    # Only a generator can hold a flow. PowSyBl lets any other device draw that target itself.
    holds_q = row["regulating"] and mode == "REACTIVE_POWER" and not math.isnan(own)
    row["regulates_own_q"] = holds_q and "energy_source" not in row
    return row


def _rows(table: Any) -> list[Row]:
    table = table.reset_index()
    columns = [table[name].tolist() for name in table.columns]
    names = list(table.columns)
    return [dict(zip(names, values, strict=True)) for values in zip(*columns, strict=True)]


def _library(where: str) -> Any:
    # Without a handler, Python prints PowSyBl's log. What matters in it is found by our checks.
    log = logging.getLogger("powsybl")
    if not log.handlers:
        log.addHandler(logging.NullHandler())
    # Java reads this as it starts. Left alone, it lets the garbage of a day's files pile up.
    is_ours = "pypowsybl" not in sys.modules and JAVA_OPTIONS not in os.environ
    os.environ |= {JAVA_OPTIONS: "-Xmn32m"} if is_ours else {}
    try:
        import pypowsybl
    except ImportError as error:
        raise InputError(
            f"{where}: CGMES, XIIDM and UCTE are read through pypowsybl, which cannot be imported "
            f"({error}). Install it with `pip install pypowsybl`. It has no build for Linux on "
            "ARM or for Python 3.15: there, use a copy that rpd.save_case wrote as .json elsewhere"
        ) from None
    finally:
        if is_ours:
            os.environ.pop(JAVA_OPTIONS, None)
    return pypowsybl
