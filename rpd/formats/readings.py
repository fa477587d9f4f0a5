"""The kinds of file that an earlier release read differently. A case's `source` tells them."""

from typing import NamedTuple

from rpd.formats.powsybl.source import READ_BY_POWSYBL

FROM_RAWX = "Read from RAWX"
FROM_RAW_WITH_GENERATION = "Read from RAW, with distributed generation"


class OldReading(NamedTuple):
    """`until` is the last version of the stored formats whose release read the file that way."""

    until: int
    cause: str
    has_owners: bool = True


OLD_READINGS = {
    READ_BY_POWSYBL: OldReading(1, "with another library"),
    FROM_RAWX: OldReading(
        2, "without owners, SCALE, emergency limits, VSC lines and converters' Q", has_owners=False
    ),
    FROM_RAW_WITH_GENERATION: OldReading(2, "subtracting their distributed generation twice"),
}
