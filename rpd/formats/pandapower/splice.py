"""New values in a JSON text, with every other character left as it is."""

import json
import re
from collections.abc import Iterator
from typing import Any

_DECODER = json.JSONDecoder()
_BETWEEN = re.compile(r"[\s,:]*")


class Edits(dict[str | int, Any]):
    """By key or position: a new value, or the edits to make inside the present one."""

    def __missing__(self, key: str | int) -> "Edits":
        return self.setdefault(key, Edits())


def spliced(text: str, edits: Edits) -> str:
    """`text` holds an object, an array, or a string with one of those in it.

    A key that an object lacks is added at its end.
    """
    if text.startswith('"'):
        return json.dumps(spliced(json.loads(text), edits), ensure_ascii=text.isascii())
    pieces, done, end, left = [], 0, 0, dict(edits)
    for key, start, end in _members(text):
        if key in left:
            new = left.pop(key)
            value = spliced(text[start:end], new) if isinstance(new, Edits) else json.dumps(new)
            pieces += [text[done:start], value]
            done = end
    added = "".join(f", {json.dumps(key)}: {json.dumps(new)}" for key, new in left.items())
    return "".join([*pieces, text[done:end], added, text[end:]])


def _members(text: str) -> Iterator[tuple[str | int, int, int]]:
    """Each member's key or position, and where its value starts and ends."""

    def next_token(position: int) -> int:
        between = _BETWEEN.match(text, position)
        return between.end() if between else position

    opening = next_token(0)
    start, count = next_token(opening + 1), 0
    while text[start] not in "]}":
        key: str | int = count
        if text[opening] == "{":
            key, end = _DECODER.raw_decode(text, start)
            start = next_token(end)
        end = _DECODER.raw_decode(text, start)[1]
        yield key, start, end
        start, count = next_token(end), count + 1
