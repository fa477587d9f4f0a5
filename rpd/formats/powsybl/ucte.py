"""UCTE: elements are named by their nodes' codes, and PowSyBl reads five kinds of block."""

import re
from pathlib import Path

from rpd.errors import InputError
from rpd.files.text import decode, read_bytes
from rpd.formats.notes import Note
from rpd.formats.powsybl.dialect import Border, Dialect
from rpd.formats.powsybl.injections import Injections
from rpd.formats.powsybl.network import Network, Row
from rpd.formats.powsybl.source import check_counts

# The blocks that PowSyBl reads, and the column at which a record's required fields end.
_USED = {"N": 58, "Z": 58, "L": 37, "T": 55, "R": 19}
# Comments, and the exchanges scheduled between countries.
_NO_PHYSICS = ("C", "E")
_BLOCK = re.compile(r"##(Z(?=\w\w)|[A-Z]*)")
_PREFIXES = {"_load": "L", "_generator": "G"}


class Ucte(Dialect):
    merges_buses = False

    def __init__(self, path: Path, encoding: str | None) -> None:
        text, self._notes = decode(read_bytes(path), str(path), encoding)
        self._unread: list[str] = []
        self._called: dict[str, str] = {}
        kept, problems, block, nodes = [], [], "C", 0
        for number, line in enumerate(text.split("\n"), 1):
            if header := _BLOCK.match(line):
                block = header[1]
            elif not line.strip():
                continue
            elif block in _USED:
                nodes += block in ("N", "Z")
                self._add_labels(block, line)
                if len(line.rstrip()) < _USED[block]:
                    problems.append(f"line {number} is cut short; correct the file")
            elif block not in _NO_PHYSICS:
                self._unread.append(f"##{block}")
            if block in _USED or block == "C":
                kept.append(line)
        check_counts(str(path), nodes, len(kept) - nodes)
        if problems:
            raise InputError.listing(str(path), problems)
        super().__init__(Network("grid.uct", "\n".join([*kept, ""]).encode(), str(path)), {})

    def name(self, uid: str) -> str:
        if prefix := _PREFIXES.get(uid[8:]):
            return f"{prefix}{uid[:8].strip()}-1"
        is_branch = len(uid) == 19 and uid[8] == uid[17] == " "
        return f"{uid[:8].strip()}-{uid[9:17].strip()}-{uid[18]}" if is_branch else uid.strip()

    def label(self, name: str) -> str:
        return self._called.get(name, "")

    def _add_labels(self, block: str, line: str) -> None:
        if block in ("N", "Z"):
            code = line[:8].strip()
            self._called |= dict.fromkeys([code, f"G{code}-1", f"L{code}-1"], line[9:21].strip())
        elif block == "L":
            names = [self.name(line[:19]), self.switch_name(line[:19])]
            self._called |= dict.fromkeys(names, line[52:64].strip())
        elif block == "T":
            self._called[self.transformer_name(line[:19])] = line[77:89].strip()

    def transformer_name(self, uid: str) -> str:
        """The regulated winding, which the file lists second, is the from end."""
        return self.name(f"{uid[9:17]} {uid[:8]}{uid[17:]}")

    def switch_name(self, uid: str) -> str:
        return f"SW{self.name(uid)}"

    def border(self, line: Row) -> Border:
        code = line["pairing_key"].strip()
        return Border(code, f"L{code}-1", f"G{code}-1", line["id"].startswith(code), area="XX")

    def account(self, injections: Injections) -> None:
        draft = injections.buses.draft
        for note in self._notes:
            draft.note(note.removesuffix("."))
        if self._unread:
            draft.note(Note.UNREAD_BLOCKS, *self._unread)
