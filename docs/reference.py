"""Writes what follows from the declarations in rpd/settings.py. Run: python docs/reference.py

That is the table under each group's heading in the manual, and rpd/keywords.py, which editors and
type checkers need because they read source and do not run it.
"""

import ast
import inspect
import re
from pathlib import Path

from rpd.settings import DECLARED, Declaration, Scope, Settings

ROOT = Path(__file__).parents[1]
PAGE, KEYWORDS = ROOT / "docs/settings.md", ROOT / "rpd/keywords.py"

_HEAD = '''"""The types of the keywords. docs/reference.py writes this file from rpd/settings.py."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from rpd.settings import Scenario

if TYPE_CHECKING:
    from pandas import DataFrame

    from rpd.results.result import Result
'''
_CLASSES = {
    Scope.FOLLOWER: "FollowerKeywords(TypedDict, total=False)",
    Scope.PREDISPATCH: "PredispatchKeywords(FollowerKeywords, total=False)",
    Scope.DAY: "DayKeywords(PredispatchKeywords, total=False)",
}
# What a user may give, where `Settings` holds something else.
_GIVEN_AS = {
    "EarlierStart": "Result",
    "[Scenario]": "[Scenario | Mapping[str, Any]]",
    "bool | Sequence[str]": "bool | PathLike[str] | DataFrame | Sequence[str]",
}


def keywords() -> str:
    (declared,) = ast.parse(inspect.getsource(Settings)).body
    lines = {scope: [f"\n\nclass {heading}:"] for scope, heading in _CLASSES.items()}
    for field in (it for it in declared.body if isinstance(it, ast.AnnAssign)):
        name, kind = field.target.id, ast.unparse(field.annotation).replace("'", '"')
        for held, given in _GIVEN_AS.items():
            kind = kind.replace(held, given)
        # The other two calls name the energy price themselves, as they take it by position.
        scope = Scope.DAY if name == "energy_price" else DECLARED[name].scope
        lines[scope].append(f"    {name}: {kind}")
    return _HEAD + "".join("\n".join(it) + "\n" for it in lines.values())


def page() -> str:
    text = PAGE.read_text("utf-8")
    for group in dict.fromkeys(it.group for it in DECLARED.values()):
        rows = [_row(name, says) for name, says in DECLARED.items() if says.group == group]
        table = "| Setting | Flag | Default | Meaning |\n|---|---|---|---|\n" + "".join(rows)
        old = re.search(rf"^#+ {group}\n(?:[^|#\n].*\n|\n)*?((?:\|.*\n)+)", text, re.MULTILINE)
        if old is None:
            raise SystemExit(f"{PAGE} needs a heading {group!r} with a table under it")
        text = text[: old.start(1)] + table + text[old.end(1) :]
    return text


def _row(name: str, says: Declaration) -> str:
    default = "none" if says.default in (None, (), {}) else f"`{says.default!r}`"
    if says.is_by_paper:
        default += f"; with `paper`, `{says.paper!r}`"
    flag = says.flag and f"`{says.flag}`"
    return f"| `{name}` | {flag} | {default} | {says.meaning} |\n"


if __name__ == "__main__":
    KEYWORDS.write_text(keywords(), "utf-8")
    PAGE.write_text(page(), "utf-8")
