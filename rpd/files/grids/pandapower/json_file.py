"""pandapower's JSON files, read by pandapower itself so that the model is its own."""

import json
import re
from typing import Any

from rpd.case import Case
from rpd.errors import InputError

_OBJECT_TABLES = ("controller", "characteristic", "protection", "group")


def read_pandapower_json(document: dict[str, Any], where: str) -> Case:
    try:
        import pandapower

        from rpd.files.grids.pandapower.read import read_pandapower
    except ImportError:
        raise InputError(
            f"{where}: a pandapower file needs pandapower; run 'pip install pandapower'"
        ) from None
    try:
        content = document["_object"]
        content = json.loads(content) if isinstance(content, str) else content
        # Anything but plain tables would have pandapower import the classes that the file names.
        plain = {key: value for key, value in content.items() if _is_plain(value)}
        shell = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        net = pandapower.from_json_string(json.dumps(shell), convert=True)
    except Exception as error:  # pandapower passes on whatever pandas raises
        raise InputError(
            f"{where}: pandapower cannot read it ({error}); export it again"
        ) from error
    for key in content.keys() - plain.keys():
        if (
            key in net
            and hasattr(net[key], "columns")
            and "_" not in key
            and key not in _OBJECT_TABLES
        ):
            raise InputError(f"{where}: the {key} table holds Python objects; remove those columns")
    return read_pandapower(net, where)[0]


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
