"""Columns whose meaning depends on the other columns of their file."""

import re
from collections.abc import Collection, Sequence

from rpd.files.tables.table import fold
from rpd.schedule.downloads import headings as h
from rpd.schedule.downloads.headings import Meaning

# ENTSO-E calls a zone's load 'Total Load'. With generation, 'Consumption' is what the plants draw.
_ENTSOE = re.compile("^mtu|bzn|aggregated|generationoutput|scheduled(generation|consumption)")
_OWN_USE = re.compile("(scheduled|actual)consumption")
# SMARD puts these beside the figure that they are derived from.
_VARIANT_OF_LOAD = re.compile("residual(load|last)|in[ck]l.*pump")
_PUMPS = re.compile("pumpedstorage|pumpspeicher")
_WIND_AND_SUN = re.compile("photovoltaicsandwind|photovoltaikundwind")


def in_context(
    headings: Sequence[str], meanings: list[Meaning], settled: Collection[str], notes: list[str]
) -> list[Meaning]:
    """`settled` are the headings whose meaning the user has given."""
    texts = [fold(heading) for heading in headings]
    roles = {it.role for it in meanings}
    has_load = any(
        it.role == h.LOAD and not _VARIANT_OF_LOAD.search(text)
        for it, text in zip(meanings, texts, strict=True)
    )
    plants = [text for it, text in zip(meanings, texts, strict=True) if it.part]

    def is_own_use(it: Meaning, text: str) -> bool:
        if it.role != h.LOAD or h.GENERATION not in roles:
            return False
        if h.PLANT_TYPE in roles:
            return "consumption" in text
        return bool(_OWN_USE.search(text) and any(map(_ENTSOE.search, texts)))

    def is_derived(it: Meaning, text: str) -> bool:
        if _WIND_AND_SUN.search(text):
            return any("wind" in other for other in plants if other != text)
        if _PUMPS.search(text) and not it.role:  # as the only type of plant, it is the pumping
            return has_load and all(map(_PUMPS.search, plants))
        return has_load and bool(_VARIANT_OF_LOAD.search(text))

    found = []
    for heading, text, it in zip(headings, texts, meanings, strict=True):
        if heading in settled or it.is_exact:
            found.append(it)
        elif is_own_use(it, text):
            found.append(it._replace(role=h.GENERATION, part=h.OWN_USE, factor=-it.factor))
        elif is_derived(it, text):
            notes.append(f"The schedule's column {heading!r} is left out in favour of the others.")
            found.append(Meaning(h.REMARK))
        else:
            found.append(it)
    return found
