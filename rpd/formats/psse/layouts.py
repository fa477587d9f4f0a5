"""The sections, fields and codes of a RAW file in each revision, under PSS/E's names."""

import re
from enum import IntEnum
from functools import cache
from typing import NamedTuple

REVISIONS = range(30, 36)


class Field(NamedTuple):
    """`kind` is b for a bus number, i for a whole number, r for a real one and t for text."""

    position: int
    kind: str
    default: str


Layout = dict[str, Field]

# An entry is NAME:kind=default@revisions. Without those parts it is real, 0 and in all revisions.
# Every status goes by STAT. A default that depends on other data is filled in by `checks`.
_OWNERS = "O1:i=1 F1=1 O2:i F2=1 O3:i F3=1 O4:i F4=1"
_RATES = "RATE1 RATE2 RATE3 " + " ".join(f"RATE{n}@34-35" for n in range(4, 13))
_BLOCKS = " ".join(f"S{n}:i=1@35 N{n}:i B{n}" for n in range(1, 9))
_WINDING = (
    f"WINDV=1 NOMV ANG {_RATES} COD:i CONT:i NODE:i@35 RMA=1.1 RMI=0.9 VMA=1.1 VMI=0.9 "
    "NTP:i=33@30-33 NTP=33@34 NTP:i=33@35 TAB:i CR CX CNXA NODE@34"
)
_CONVERTER = "I:b NB ANMX ANMN RC XC"
_VSC_CONVERTER = (
    "I:b TYPE:i MODE:i=1 DCSET ACSET=1 ALOSS BLOSS MINLOSS SMAX IMAX PWF=1 MAXQ=9999 MINQ=-9999 "
    "VSREG NREG@35 RMPCT=100"
)
_FIELDS = {
    "HEADER": ["IC:i SBASE=100 REV XFRRAT NXFRAT BASFRQ"],
    "BUS": [
        "I:i NAME:t BASKV IDE:i=1 GL@30 BL@30 AREA:i=1 ZONE:i=1 OWNER:i=1@31-35 VM=1 VA "
        "OWNER:i=1@30 NVHI=1.1@31-35 NVLO=0.9@31-35 EVHI=1.1@31-35 EVLO=0.9@31-35"
    ],
    "LOAD": [
        "I:b ID:t=1 STAT:i=1 AREA:i=1 ZONE:i=1 PL QL IP IQ YP YQ OWNER:i=1 SCALE:i=1 INTRPT:i "
        "DGENP@34-35 DGENQ@34-35 DGENM:i@34-35 TYPE:t@35"
    ],
    "FIXED SHUNT": ["I:b ID:t=1 STAT:i=1 GL BL"],
    "GENERATOR": [
        "I:b ID:t=1 PG QG QT=9999 QB=-9999 VS=1 IREG:i NREG:i@35 MBASE ZR ZX=1 RT XT GTAP=1 "
        f"STAT:i=1 RMPCT=100 PT=9999 PB=-9999 BASLOD:i@35 {_OWNERS} WMOD:i WPF=1 NREG:i@34"
    ],
    "BRANCH": [
        f"I:b J:b ID:t=1 R X B NAME:t@34-35 {_RATES} GI BI GJ BJ STAT:i=1 MET:i=1@31-35 LEN "
        + _OWNERS
    ],
    "SYSTEM SWITCHING DEVICE": [f"I:b J:b ID:t=1 X=0.0001 {_RATES} STAT:i=1"],
    "TRANSFORMER": [
        f"I:b J:b K:b ID:t=1 CW:i=1 CZ:i=1 CM:i=1 MAG1 MAG2 NMETR:i=2 NAME:t STAT:i=1 {_OWNERS} "
        "VECGRP:t ZCOD:i@34-35",
        "R12 X12 SBASE12 R23 X23 SBASE23 R31 X31 SBASE31 VMSTAR=1 ANSTAR",
        *[_WINDING] * 3,
    ],
    "AREA": ["I:i ISW:i PDES PTOL=10 NAME:t"],
    "TWO-TERMINAL DC": ["NAME:t STAT:i RDC SETVL VSCHD VCMOD RCOMP", _CONVERTER, _CONVERTER],
    "VSC DC LINE": ["NAME:t STAT:i=1 RDC", _VSC_CONVERTER, _VSC_CONVERTER],
    "MULTI-TERMINAL DC": ["NAME:t NCONV NDCBS NDCLN MDC"],
    "OWNER": ["I:i NAME:t"],
    "FACTS DEVICE": [
        "NAME:t I:b J:b STAT:i=1 PDES QDES VSET=1 SHMX=9999 TRMX=9999 VTMN=0.9 VTMX=1.1 VSMX=1 "
        "IMX LINX=0.05 RMPCT=100 OWNER=1 SET1 SET2 VSREF FCREG"
    ],
    "SWITCHED SHUNT": [
        "I:b ID:t=1@35 MODSW:i=1 ADJM:i@32-35 STAT:i=1@32-35 VSWHI=1 VSWLO=1 SWREG:i NREG:i@35 "
        f"RMPCT=100 RMIDNT:t BINIT {_BLOCKS}"
    ],
    "INDUCTION MACHINE": [
        "I:b ID:t=1 STAT:i=1 SCODE DCODE AREA ZONE OWNER TCODE BCODE MBASE RATEKV PCODE PSET"
    ],
    # Each of these records is its substation's line, and then its own.
    "SUBSTATION NODE": ["IS:i", "NI:i NAME:t I:i STAT:i=1"],
    "SUBSTATION SWITCHING DEVICE": ["IS:i", "NI:i NJ:i ID:t=1 NAME:t TYPE:i=1 STAT:i=1"],
    "SUBSTATION TERMINAL": ["IS:i", "I:i NI:i"],
}
# These are listed to their last field, so one more is a fault. Revision 34 on keeps adding some.
WHOLE = ("BUS", "LOAD", "FIXED SHUNT", "GENERATOR", "BRANCH", "TRANSFORMER", "SWITCHED SHUNT")

_SECTIONS = [
    "SYSTEM-WIDE@34-35", "BUS", "LOAD", "FIXED SHUNT@31-35", "GENERATOR", "BRANCH",
    "SYSTEM SWITCHING DEVICE@34-35", "TRANSFORMER", "AREA", "TWO-TERMINAL DC", "VSC DC LINE",
    "SWITCHED SHUNT@30", "IMPEDANCE CORRECTION", "MULTI-TERMINAL DC", "MULTI-SECTION LINE", "ZONE",
    "INTER-AREA TRANSFER", "OWNER", "FACTS DEVICE", "SWITCHED SHUNT@31-35", "GNE DEVICE",
    "INDUCTION MACHINE", "SUBSTATION@34-35",
]  # fmt: skip


@cache
def sections(revision: int) -> list[str]:
    return _of_revision(_SECTIONS, revision)


@cache
def layout(section: str, revision: int, line: int = 0) -> Layout:
    """The fields of one line of a record. It is empty where no field is read by name."""
    lines = _FIELDS.get(section, [])
    entries = _of_revision(lines[line].split() if line < len(lines) else [], revision)
    parts = [re.findall(r"(\w+):?(\w?)=?(.*)", entry)[0] for entry in entries]
    return {
        name: Field(position, kind or "r", default or ("" if kind == "t" else "0"))
        for position, (name, kind, default) in enumerate(parts)
    }


def _of_revision(entries: list[str], revision: int) -> list[str]:
    parts = (entry.partition("@") for entry in entries)
    return [name for name, _, span in parts if not span or span[:2] <= str(revision) <= span[-2:]]


class TapControl(IntEnum):
    """COD, which is negative while the control is off."""

    VOLTAGE = 1
    REACTIVE_FLOW = 2
    ACTIVE_FLOW = 3
    DC_LINE = 4
    ASYMMETRIC_ACTIVE_FLOW = 5


class ShuntControl(IntEnum):
    """MODSW. From PLANT on, the shunt keeps another device within a part of its reactive range."""

    LOCKED = 0
    VOLTAGE = 1
    CONTINUOUS_VOLTAGE = 2
    PLANT = 3
    CONVERTER = 4
    SHUNT = 5
    FACTS = 6
