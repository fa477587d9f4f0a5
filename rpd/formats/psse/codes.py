"""What the codes of a RAW file's controls stand for."""

from enum import IntEnum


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
