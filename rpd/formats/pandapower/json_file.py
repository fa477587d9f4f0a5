"""pandapower's JSON files, read by pandapower itself so that the model is its own."""

import json
import re
from typing import Any

import pandas as pd

from rpd.case import Case
from rpd.case.unit_table import apply_unit_table
from rpd.errors import InputError
from rpd.formats.grid_file import GridFile
from rpd.formats.pandapower.coverage import REFUSED_TABLES, UNBUILT, USED, is_left_out

UNIT_DATA = "rpd_unit_table"  # a key beside the net, which pandapower skips


def read(file: GridFile) -> Case:
    document, where = file.document, file.where
    net = net_of(document, where)
    from rpd.formats.pandapower.read import read_pandapower

    case = read_pandapower(net, where, file.settles)[0]
    stored = document.get(UNIT_DATA, {"version": 1, "rows": []})
    if not isinstance(stored, dict) or stored.get("version") != 1:
        raise InputError(f"{where}: {UNIT_DATA} is not of version 1; upgrade rpd, or remove it")
    return apply_unit_table(case, pd.DataFrame(stored["rows"])) if stored.get("rows") else case


def content_of(document: dict[str, Any]) -> dict[str, Any]:
    content = document["_object"]
    return json.loads(content) if isinstance(content, str) else content


def net_of(document: dict[str, Any], where: str) -> Any:
    try:
        import pandapower
    except ImportError:
        raise InputError(
            f"{where}: a pandapower file needs pandapower; run "
            "pip install 'reactive-predispatch[pandapower]'"
        ) from None
    content = content_of(document)
    # Anything but plain tables would have pandapower import the classes that the file names.
    plain = {key: value for key, value in content.items() if _is_plain(value)}
    shell = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
    net = pandapower.from_json_string(json.dumps(shell), convert=True)
    if "controller" in content.keys() - plain.keys():
        _add_controllers(net, content["controller"])
    for key in sorted(content.keys() - plain.keys()):
        if key in (*USED, *REFUSED_TABLES, "user_pf_options"):
            raise InputError(f"{where}: the {key} table holds Python objects; remove them")
        if is_left_out(key) and key not in ("std_types", "name"):
            net.setdefault(UNBUILT, []).append(key)
    return net


def _add_controllers(net: Any, table: Any) -> None:
    from rpd.formats.pandapower.controllers import STORED, Controller, stored_controllers

    try:
        net[STORED] = stored_controllers(table)
    except (LookupError, TypeError, ValueError):  # the grid is still usable
        net[STORED] = [Controller(0, "and any others, as their table cannot be read", {})]


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict) and value.get("_class") == "DataFrame":
        rows = value.get("_object")
        return (
            value.get("_module") in ("pandas", "pandas.core.frame")
            and isinstance(rows, str)
            and rows.startswith("{")
            and not _names_a_class([json.loads(rows), value.get("dtype")])
        )
    return not _names_a_class(value)


def _names_a_class(value: Any) -> bool:
    return any(
        module not in ("numpy", "builtins") or not re.fullmatch(r"(u?int|float|bool)_?\d*", name)
        for module, name in re.findall(
            r'"_module": "([^"]*)"(?:, "_class": "([^"]*)")?', json.dumps(value)
        )
    )
