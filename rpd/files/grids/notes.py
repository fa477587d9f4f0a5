"""What a reader or a writer had to approximate: one note a kind, with the elements' names."""

from rpd.errors import name_list

_MOST_NAMES = 50


class Notes:
    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, kind: str, *names: str) -> None:
        self._names.setdefault(kind, {}).update(dict.fromkeys(names))

    def texts(self) -> list[str]:
        return [
            f"{kind}: {name_list(names, _MOST_NAMES)}." if names else f"{kind}."
            for kind, names in self._names.items()
        ]
