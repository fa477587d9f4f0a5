"""Writes what follows from the settings' and the flags' declarations. Run: python docs/reference.py

That is their tables in docs/reference.md, and rpd/keywords.py, which editors and type checkers need
because they read source and do not run it.
"""

import ast
import inspect
import re
from argparse import Action, ArgumentParser
from pathlib import Path

from rpd.cli.arguments import parser
from rpd.settings import DECLARED, Scope, Settings

ROOT = Path(__file__).parents[1]
PAGE, KEYWORDS = ROOT / "docs/reference.md", ROOT / "rpd/keywords.py"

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
_REPEATED = {"*": "[{}...]", "+": "{}..."}

Table = list[tuple[str, ...]]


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
    commands = parser()._subparsers._group_actions[0]
    text = PAGE.read_text("utf-8")
    for heading, rows in (_setting_tables(commands.choices) | _command_tables(commands)).items():
        old = re.search(rf"^#+ {heading}\n(?:[^|#\n].*\n|\n)*?((?:\|.*\n)+)", text, re.MULTILINE)
        if old is None:
            raise SystemExit(f"{PAGE} needs a heading {heading!r} with a table under it")
        head, *body = (f"| {' | '.join(row)} |\n" for row in rows)
        table = head + "|---" * len(rows[0]) + "|\n" + "".join(body)
        text = text[: old.start(1)] + table + text[old.end(1) :]
    return text


def _setting_tables(commands: dict[str, ArgumentParser]) -> dict[str, Table]:
    flags, tables = commands["day"]._option_string_actions, {}
    for name, says in DECLARED.items():
        default = "none" if says.default in (None, (), {}) else f"`{says.default!r}`"
        if says.is_by_paper:
            default += f"; with `paper`, `{says.paper!r}`"
        row = f"`{name}`", says.flag and _spelt(flags[says.flag]), default, says.meaning
        tables.setdefault(says.group, [("Setting", "Flag", "Default", "Meaning")]).append(row)
    return tables


def _command_tables(commands: Action) -> dict[str, Table]:
    usages, takers = [("Command", "Does")], {}
    listed = {"--help", *(says.flag for says in DECLARED.values())}
    for name, command in commands.choices.items():
        arguments = (it for it in command._actions if not it.option_strings)
        usage = " ".join(_REPEATED.get(it.nargs, "{}").format(it.metavar) for it in arguments)
        usages.append((f"`rpd {name} {usage}`", _sentence(command.description)))
        for action in command._actions:
            if listed.isdisjoint(action.option_strings):
                takers.setdefault((_spelt(action), _sentence(action.help)), []).append(name)
    flags = [
        (flag, "all" if len(names) == len(commands.choices) else ", ".join(names), meaning)
        for (flag, meaning), names in takers.items()
    ]
    return {"Commands": usages, "Arguments and flags": [("Give", "To", "Meaning"), *flags]}


def _spelt(action: Action) -> str:
    if not action.option_strings:
        return action.metavar
    value = "\\|".join(action.choices) if action.choices else action.metavar or ()
    values = (value,) if isinstance(value, str) else value
    return ", ".join(f"`{' '.join((flag, *values))}`" for flag in action.option_strings)


def _sentence(text: str) -> str:
    return text[0].upper() + text[1:].removesuffix(".")


if __name__ == "__main__":
    KEYWORDS.write_text(keywords(), "utf-8")
    PAGE.write_text(page(), "utf-8")
