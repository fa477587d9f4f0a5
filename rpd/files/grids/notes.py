"""What a reader or a writer had to approximate: one note a kind, with the elements' names."""

from rpd.errors import name_list

_MOST_NAMES = 50


class Note:
    """The wording of each kind. The caller fills in what stands in braces."""

    # Any format
    STRAY = "Elements out of service at unknown buses are left out"
    UNKNOWN_TABLES = "Tables that rpd does not know are left out"
    HVDC = "HVDC ends are fixed injections"
    SVC = "Static var compensators are fixed injections"
    STORAGE = "Storage units are fixed injections"
    VOLTAGE_DEPENDENT_LOAD = "Voltage-dependent loads draw constant power, their value at 1 p.u."
    REMOTE_CONTROL = "Units that regulate a remote bus hold their own bus's stored voltage"
    CONTINUOUS_SHUNT = "Continuously controlled shunts move in their blocks' steps"
    ACTIVE_POWER_CONTROL = "Transformers that control active power keep their stored setting"
    IMPEDANCE_CORRECTION = "Impedance corrections are taken at the stored tap"
    ANGLE_LIMITS = "Limits on the angle across a branch are not enforced"
    SWITCH_RATING = "The ratings of switches are not enforced"

    # MATPOWER
    SLOPED_CURVE = "Sloped capability curves (PC1, PC2) are not used"
    DISPATCHABLE_LOAD = "Dispatchable loads keep their stored P and Q"
    DC_LOSSES = "DC lines deliver PF less their losses, as in MATPOWER, and not the stored PT"

    # PSS/E
    NO_REVISION = "The header has no revision; it is taken to be {revision}"
    TIGHT_EMERGENCY_LIMITS = (
        "Emergency voltage limits that are tighter than the normal ones are not used"
    )
    SPLIT_BUSES = "Buses that open substation switches would split are read as one"
    MACHINE_AT_LOAD_BUS = "Machines at load buses (type 1) run at their stored output"
    UNKNOWN_MACHINE_MODE = "Machines in an unknown control mode keep their Q limits"
    UNKNOWN_REGULATED_BUS = "Machines whose regulated bus is not in the file regulate their own"
    UNKNOWN_TAP_CONTROL = "Transformers in an unknown control mode keep their stored setting"
    NO_TRANSFORMER_BASE = "Transformer data that lacks its base, in kV or MVA, is read as per unit"
    NO_SECOND_RATIO = "A ratio of 0 at a transformer's second winding is read as 1"
    LOW_EXCITING_CURRENT = "An exciting current too low for the no-load loss gives no susceptance"
    NO_CORRECTION_TABLE = "Windings whose impedance correction table is missing are not corrected"
    REPEATED_CORRECTION_TABLE = "Impedance correction tables with a repeated number are left out"
    ZCOD = "Impedance corrections apply to the windings, not bus to bus (ZCOD = 1)"
    LEAST_ANGLE = "Line-commutated converters draw the reactive power of their least angle"
    NO_DC_VOLTAGE = "DC lines with a set current and no set voltage carry nothing"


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
