"""A PyPSA netCDF file, unpacked into the tables that its folder would hold.

PyPSA itself is not imported: opening a network with it takes seconds, sets up the caller's logging
and asks the internet for updates.
"""

import csv
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from rpd.errors import InputError
from rpd.files.tables.rows import MAX_ROWS

_EXPORT = "pypsa.Network(FILE).export_to_csv_folder(FOLDER)"

_Rows = Iterable[Sequence[Any]]


def unpack(data: bytes, where: str, folder: Path) -> None:
    try:
        import netCDF4
    except ImportError:
        raise InputError(
            f"{where}: a netCDF file is read with netCDF4, which comes with PyPSA. Install it with "
            f"`pip install netCDF4`, or give the folder that {_EXPORT} writes"
        ) from None
    try:
        with netCDF4.Dataset("network.nc", memory=data) as dataset:
            _check(dataset, where)
            dataset.set_auto_mask(False)
            for name, rows in _tables(dataset):
                with open(folder / f"{name}.csv", "w", encoding="utf-8", newline="") as file:
                    csv.writer(file).writerows(rows)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{where}: damaged or cut short ({cause}); export it again") from None


def _check(dataset: Any, where: str) -> None:
    if "buses_i" not in dataset.variables:
        raise InputError(
            f"{where}: a netCDF or HDF5 file with no PyPSA buses; if it is PyPSA's .h5, give the "
            f"folder that {_EXPORT} writes"
        )
    if "scenario" in dataset.dimensions:
        raise InputError(f"{where}: it holds several scenarios; export one, with get_scenario")
    if any(len(dimension) > MAX_ROWS for dimension in dataset.dimensions.values()):
        raise InputError(f"{where}: past the limit of {MAX_ROWS:,} rows; reduce it")


def _tables(dataset: Any) -> Iterator[tuple[str, _Rows]]:
    """'loads_i' has the names, 'loads_bus' is a column, and 'loads_t_p_set' a series."""
    variables = dataset.variables
    for index in filter(variables.__contains__, dataset.dimensions):
        kind, names = index.removesuffix("_i"), variables[index][:].tolist()
        if not kind.isidentifier() or kind in ("snapshots", "breakpoint") or kind.endswith("_attr"):
            continue
        if "_pw_" in kind:  # that there is a piecewise curve is all that is read of it
            yield kind.replace("_pw_", "-", 1) + "-pw", [names]
        elif "_t_" in kind:  # two snapshots show that there are several
            values = variables[kind][:2].tolist() if kind in variables else []
            yield kind.replace("_t_", "-", 1), [["", *names], *([0, *row] for row in values)]
        else:
            columns = {"name": names} | {
                name.removeprefix(f"{kind}_"): variable[:].tolist()
                for name, variable in variables.items()
                if name != index and variable.dimensions[:1] == (index,)
            }
            yield kind, [[*columns], *zip(*columns.values(), strict=True)]
