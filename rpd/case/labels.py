"""What people call the elements whose names are ids."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property

from rpd.case import Branch, Case, Unit
from rpd.errors import InputError, name_list

# An id up to this long, such as a bus number, is one that people use too.
_SHORT = 12
# How much of a long id tells apart elements with one label.
_PREFIX = 8


class Names:
    """Call it with an id. It is made from pairs of an id and its label, which may be empty."""

    def __init__(self, pairs: Iterable[tuple[str, str]]) -> None:
        self._pairs = pairs

    @classmethod
    def of(cls, case: Case) -> "Names":
        tables = (case.buses, case.branches, case.units, case.loads, case.shunts)
        return cls((it.name, it.label) for table in tables for it in table)

    def __call__(self, name: str) -> str:
        return self._shown.get(name) or self.within(name)

    def within(self, text: str) -> str:
        """Only long ids are replaced in a sentence, where a short one could be any number."""
        if self._long_ids is None:
            return text
        return self._long_ids.sub(lambda found: self._shown[found[0]], text)

    @cached_property
    def _shown(self) -> dict[str, str]:
        """No two read the same. An id that elements of different names share stays as it is."""
        pairs = set(self._pairs)
        ids = Counter(name for name, _ in pairs)
        labels = {name: " ".join(it.split()) for name, it in pairs if it.strip() and ids[name] == 1}
        uses = Counter(labels.values())
        prefixes = Counter((it, name[:_PREFIX]) for name, it in labels.items())

        def shown(name: str, label: str) -> str:
            if len(name) <= _SHORT:
                return label if name in label.split() or name == label else f"{name} {label}"
            if uses[label] == 1:
                return label
            return f"{label} ({name[:_PREFIX] if prefixes[label, name[:_PREFIX]] == 1 else name})"

        return {name: shown(name, label) for name, label in labels.items()}

    @cached_property
    def _long_ids(self) -> re.Pattern[str] | None:
        ids = sorted((it for it in self._shown if len(it) > _SHORT), key=len, reverse=True)
        return re.compile(rf"(?<![\w-])(?:{'|'.join(map(re.escape, ids))})(?!\w)") if ids else None


def outages_by_id(
    outages: Sequence[str] | Mapping[str, Sequence[str]], elements: Iterable[Branch | Unit]
) -> Sequence[str] | Mapping[str, Sequence[str]]:
    """With ids in place of labels. An id wins over another element's label."""
    ids, by_label = set(), defaultdict(list)
    for element in elements:
        ids.add(element.name)
        by_label[element.label or element.name].append(element.name)

    def id_of(name: str) -> str:
        found = [name] if name in ids else by_label.get(name, [name])
        if len(found) > 1:
            raise InputError(
                f"settings: outages names {name!r}, but several elements are called that; write "
                f"one of {name_list(found)}"
            )
        return found[0]

    if isinstance(outages, Mapping):
        return {name: [*map(id_of, group)] for name, group in outages.items()}
    return [*map(id_of, outages)]
