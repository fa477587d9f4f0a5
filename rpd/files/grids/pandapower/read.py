"""pandapower nets. The admittances come from pandapower's own model of each branch."""

import copy
import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import pandapower

from rpd.case import Bus, Case
from rpd.errors import InputError
from rpd.files.grids.draft import Draft, unless_zero
from rpd.files.grids.pandapower.branches import add_branches
from rpd.files.grids.pandapower.injections import add_injections
from rpd.files.grids.pandapower.net import NetReader, given

_NOT_MODELLED = (
    "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "b2b_vsc", "line_dc",
    "asymmetric_load", "asymmetric_sgen",
)  # fmt: skip


def read_pandapower(net: Any, where: str = "the pandapower net") -> tuple[Case, NetReader]:
    """The case, and the reader that knows which row each element came from."""
    try:
        with _quietly():
            reader = NetReader(copy.deepcopy(net), Draft(where, float(net.sn_mva), float(net.f_hz)))
            if problems := list(_problems(reader)):
                raise InputError.listing(where, problems)
            _solve(reader)
            _add_buses(reader)
            add_branches(reader)
            add_injections(reader)
    except InputError:
        raise
    except Exception as error:  # a net is loose tables, and pandapower raises many types on them
        raise InputError(
            f"{where}: pandapower cannot build its model ({type(error).__name__}: {error}); "
            "check the net with pandapower's diagnostic"
        ) from error
    name = net.name if isinstance(net.name, str) and net.name else "case"
    return reader.draft.finish().replace(name=name), reader


def _problems(reader: NetReader) -> Iterator[str]:
    net = reader.net
    for table in _NOT_MODELLED:
        for index, row in reader.rows(table):
            if row["in_service"]:
                yield f"{table} {index} is not modelled; switch it off, and put loads in its place"
    for table, frame in net.items():
        if table.startswith(("res_", "_")) or not hasattr(frame, "columns"):
            continue
        for index in frame.index[frame.index.duplicated()] if "in_service" in frame else ():
            yield f"{table} {index} is there twice; give each row its own index"
        for column in frame.columns.intersection(
            ["bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"]
        ):
            for index, bus in frame[column][~frame[column].isin(net.bus.index)].items():
                yield f"{table} {index}: {column} {bus} is not a bus; add it or correct the index"


def _solve(reader: NetReader) -> None:
    """A net gives no output for its slack and no voltages to start from until it is solved."""
    try:
        pandapower.runpp(reader.net, numba=False, lightsim2grid=False, voltage_depend_loads=False)
    except Exception:  # the net may be well formed all the same; the later steps tell
        pandapower.reset_results(reader.net)
        reader.draft.note("pandapower's power flow fails on this net, so its slack starts at 0 MW")


def _add_buses(reader: NetReader) -> None:
    net = reader.net
    references = {*net.ext_grid.bus[net.ext_grid.in_service.astype(bool)]}
    references |= {*net.gen.bus[net.gen.in_service.astype(bool) & net.gen.slack.astype(bool)]}
    for index, row in reader.rows("bus"):
        zone, v_max = given(row, "zone", ""), given(row, "max_vm_pu", math.inf)
        reader.buses[index] = Bus(
            reader.claim("bus", index),
            base_kv=row["vn_kv"],
            area=f"{zone:g}" if isinstance(zone, float) else str(zone),
            v_min_pu=unless_zero(given(row, "min_vm_pu", 0)),
            v_max_pu=None if v_max == 2 else unless_zero(v_max),  # 2 is pandapower's "none"
            reference=index in references,
            vm_pu=reader.result("bus", index, "vm_pu", 1.0),
            va_deg=reader.result("bus", index, "va_degree", 0.0),
            in_service=bool(row["in_service"]),
        )
    reader.draft.buses += reader.buses.values()


@contextmanager
def _quietly() -> Iterator[None]:
    """pandapower's remarks would be about our working copies, not about the user's net."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
