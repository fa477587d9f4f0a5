"""What a reader or a writer had to approximate: each kind's wording, and the elements' names."""

from rpd.case import Case
from rpd.errors import name_list

_MOST_NAMES = 50


class Note:
    """The wording of each kind. The caller fills in what stands in braces."""

    # Any format
    STRAY = "Elements out of service at unknown buses are left out"
    UNKNOWN_TABLES = "Tables that rpd does not know are left out"
    HVDC = "HVDC ends that cannot set their Q are fixed injections"
    SVC = "Static var compensators that are switched off keep their Q"
    HELD = "rpd cannot set these controls, so it holds the voltages that they watch"
    STORAGE = "Storage units are fixed injections"
    CANCELLING_LOAD = "Voltage-dependent parts of loads that cancel at 1 p.u. are left out"
    ACTIVE_POWER_CONTROL = "Transformers that control active power act only as the file is read"
    ACTED = "These controls are off their target in the file, and act"
    IMPEDANCE_CORRECTION = "Impedance corrections are taken at the stored tap"
    ANGLE_LIMITS = "Limits on the angle across a branch are not enforced"
    SWITCH_RATING = "The ratings of switches are not enforced"

    # MATPOWER
    SLOPED_CURVE = "Sloped capability curves (PC1, PC2) that leave no range of Q are not used"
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
    UNKNOWN_REGULATED_BUS = (
        "Machines whose regulated bus (IREG) is unknown, isolated or a swing bus regulate their own"
    )
    UNKNOWN_CONTROLLED_BUS = "Devices whose controlled bus (CONT) is unknown are not automatic"
    UNKNOWN_SHUNT_BUS = "Switched shunts whose regulated bus (SWREM) is unknown regulate their own"
    UNKNOWN_TAP_CONTROL = "Transformers in an unknown control mode keep their stored setting"
    NO_TRANSFORMER_BASE = "Transformer data that lacks its base, in kV or MVA, is read as per unit"
    NO_SECOND_RATIO = "A ratio of 0 at a transformer's second winding is read as 1"
    LOW_EXCITING_CURRENT = "An exciting current too low for the no-load loss gives no susceptance"
    NO_CORRECTION_TABLE = "Windings whose impedance correction table is missing are not corrected"
    REPEATED_CORRECTION_TABLE = "Impedance correction tables with a repeated number are left out"
    ZCOD = "Impedance corrections apply to the windings, not bus to bus (ZCOD = 1)"
    LEAST_ANGLE = "Line-commutated converters draw the reactive power of their least angle"
    NO_DC_VOLTAGE = "DC lines with a set current and no set voltage carry nothing"
    MARKED_AS_CHANGES = (
        "The header marks changes to another case (IC = 1), but they are read as a whole"
    )
    REPEATED_ID = "Records with a repeated id are all kept"
    BLOCKED_DC_GRID = "Blocked multi-terminal DC lines are left out"
    IDLE_GNE = "GNE devices out of service are left out"
    IDLE_VSC = "VSC lines that lack a DC voltage or a power set point carry nothing"
    FACTS_SERIES = "Series FACTS devices are fixed injections at their set flow"
    INDUCTION_MACHINE = "Induction machines draw their set active power and no reactive power"

    # CGMES, XIIDM and UCTE
    UNREAD_CLASSES = "These classes of the file are not read"
    UNREAD_BLOCKS = "These blocks of the file are not read"
    UNREAD_EXTENSIONS = "These extensions are not read"
    UNREAD_PARTS = "These parts of the file are not read"
    UNCONVERTED = "Equipment that is off and cannot be converted is left out"
    DETACHED = "Equipment that touches no bus of the grid is left out"
    MALFORMED_VALUES = "These values are malformed, and not read"
    WRONG_MULTIPLIER = "Targets that cannot be in the unit that they name are in kV, MW, MVAr or A"
    NO_SOLUTION = "The file stores no solution, so PowSyBl's power flow stands in for one"
    MISMATCH = "The stored solution's own mismatch is left out at buses"
    NO_SSH_POWER = "The SSH profile gives no power, so a default serves, for"
    NO_SSH_POSITION = "The SSH profile gives no valid position, so another serves, for"
    UNMODELLED_CONTROL = "These hold their stated Q, as their control is not modelled"
    OPEN_REGULATED_TERMINAL = "Units whose regulated terminal is disconnected hold their Q"
    IMPLAUSIBLE_TARGET = (
        "Units whose target is far from the regulated bus's nominal voltage hold their own bus"
    )
    FAULTY_CURVE = "Capability curves with a faulty point became Q limits at the stored P"
    INVERTER = "Inverters are fixed injections"
    FICTITIOUS_POWER = "The fictitious power at a bus is a fixed injection"
    EARTH = "Earth connections at live buses are left out"
    BOUNDARY_LINE = "Boundary lines end in a fixed exchange"
    BOUNDARY_GENERATION = "Generation at the boundary has no Q limits"
    BOUNDARY_TRANSFORMER = "Transformers at the boundary lose their ratio"
    EVEN_TAPS = "Tap changers get evenly spaced ratios and a constant impedance"
    VECTOR_GROUP = "The phase shifts of vector groups are left out"
    LOOP = "Branches with both ends at one bus became shunts"
    UNREAD_LIMITS = "The limits of these branches cannot be read"
    NO_LIMITS_SELECTED = "No set of limits is selected, so the tightest binds"
    ACTIVE_POWER_LIMITS = "Limits of active power became MVA ratings"

    # pandapower
    UNREAD_TABLES = "These tables are left out"
    CONTROLLERS = "These controllers are not modelled, so what they set is read as it stands"
    STATION_RULES = "These station controllers act only as the net is read"
    UNKNOWN_COLUMNS = "These columns are unknown to rpd"
    UNUSED_OPTIONS = "These stored options are not applied"
    ENFORCE_Q_LIMS = (
        "The net stores enforce_q_lims, but rpd's power flow keeps Q limits only on request"
    )
    NET_FAILS = (
        "pandapower's power flow fails on this net, so what it would settle starts at 0: the "
        "slack's P, and that of VSCs"
    )
    FAULTY_IDLE_ROWS = "Some idle rows are faulty, so all are left out of these tables"
    NO_PATH_TO_SLACK = "Units with no path to a slack are out of service"
    LOADS_VARY = "Voltage-dependent loads follow their law there, and rpd holds them constant"
    LAW_OF_GENERATORS = (
        "Static generators keep their power, though pandapower scales it by the law of the loads "
        "at their bus"
    )
    NO_CURVE_TABLE = "Capability curves that have no table are left out"
    STATIC_GENERATOR = "Static generators without Q limits hold their Q"
    EXTERNAL_GRID = "External grids that are not controllable make their bus a border"
    NOT_CONTROLLABLE = "Units that are not controllable hold their Q and take no part"
    CONTROLLABLE_LOAD = "Controllable loads and storage keep their P and Q"
    SWITCH_CURRENT = "The current limits of switches are left out"
    SHUNT_LOSSES = "Switched shunts keep the losses of their stored step"
    UNEVEN_TAPS = "Tap changers with uneven or phase-shifting steps stay put"
    SECOND_TAP = "Second tap changers stay put"
    HOT_LINE = "Lines that heat up keep the resistance of the net's own power flow"
    VSC_POWER = "VSCs keep the P of the net's own power flow, whatever they lose at another Q"
    WARD = "Ward equivalents do not scale"
    WARD_LOSSES = "The losses in the internal resistance of extended wards count as losses"
    WARD_SLACK = "Extended wards take no share of the slack"

    # PyPSA
    UNREAD_FILES = "These files and columns are not read"
    FIRST_SNAPSHOT = "Of several snapshots, only the first is read"
    OTHER_CARRIER = "Buses of other carriers than AC are out of service"
    INACTIVE_STRAY = "Inactive components at unknown buses are left out"
    NO_IMPEDANCE = "Branches with no impedance are closed switches"
    UNKNOWN_TYPE = "These types are unknown, so the stored impedances apply"
    STORED_OUTPUT = "Components without p_set run at their stored output"
    NO_OUTPUT = (
        "No generator has an output, so the slack supplies all load; optimise the network in "
        "PyPSA, or give p_set"
    )
    NO_Q_LIMITS = "PyPSA has no reactive limits; give the units' ratings in a unit table"

    # Writing a conversion
    CONVERSION = (
        "This is a conversion of {file}. What rpd does not read is lost, such as {examples}, and "
        "what it approximates stays approximate."
    )
    MATLAB_NAME = "MATLAB can call this file only under a name such as {name}.m."
    NEW_BASE = "The base became {mva:g} MVA"
    NEW_BASE_KV = "Buses without a base voltage got {kv:g} kV"
    NEW_REACTANCE = "Branches with no reactance got x = {x_pu:g} p.u."
    NEW_BUS_NUMBERS = "Buses without a usable number got one"
    NEW_AREA_NUMBERS = "Areas are numbered"
    NEWLY_ISOLATED = "Buses with no path to a unit in service became isolated"
    NEW_BUS_TYPE = "Buses changed type, so that each island has one reference"
    BRANCH_SHUNTS_MOVED = "The shunt parts of branches became bus shunts"
    BRANCH_SHUNTS_LOST = "Branches out of service lose their shunt parts"
    SHUNT_LOSSES_AS_LOAD = "What these lose as bus shunts now counts as load"
    CURRENTS_AS_MVA = "Limits of current became MVA ratings at nominal voltage"
    MEAN_SET_POINT = "Units at one bus got their mean voltage set point"
    MACHINE_DATA_LOST = "Kind, machine data, droop and taking part are lost"
    STEPS_LOST = "Switched shunts are fixed at their present step"
    TAPS_LOST = "Tap changers are fixed at their present ratio"
    OFFERS_LOST = "Offers are lost"
    OWNERS_LOST = "Owners are lost"
    EMERGENCY_LIMITS_LOST = "Emergency voltage limits are lost"
    IDLE_LOADS_LOST = "Loads and shunts out of service are left out"
    MERGED_LOADS = "Fixed injections are part of their bus's load"
    UNITS_REORDERED = "Units moved ahead of an idle one at their bus"
    TRANSFORMER_TURNED = "Transformers were turned to start at their high side"
    Q_AS_LIMITS = "Units that hold their Q got it as both limits"
    Q_LIMITS_WIDENED = "Equal Q limits got 0.001 MVAr of room, to regulate"
    NAMES_CUT = "Names were cut to 12 plain characters"
    CURVES_LOST = "Capability curves became Q limits at the units' P"
    BORDERS_LOST = "Borders became plain buses"
    LAWS_LOST = "Voltage-dependent loads became constant, at the power that rpd holds them at"
    LAWS_FITTED = "Loads got the constant power, current and admittance that are nearest their law"
    LAWS_KEPT = (
        "Loads keep their voltage law, so at the new voltages they draw another power than rpd "
        "held them at, and the losses differ"
    )
    SHARES_AS_RMPCT = (
        "The plants' shares are in RMPCT, which some programs skip, such as PowSyBl; give them "
        "there by hand for"
    )

    AS_GENERATORS = "These sources of Q became generators, with their limits at the stored voltage"

    # The command shows these two as warnings.
    CONTROLS_LOST = (
        "This format cannot carry these controls, so the file has only their present effect"
    )
    MIXED_PLANTS = (
        "At these buses RMPCT is the share of the machines that regulate, without those that hold "
        "their Q; a program that counts all of a plant's machines finds another flow"
    )

    # Writing an edit
    FIELDS_NOT_WRITTEN = "An edit does not write the case's {fields} of {table}"
    NO_PLACE = "The file has no place for the new {field} of {table}"
    OTHER_LOSSES = "pandapower's losses may differ from ours, because of this: {cause}."
    UNIT_DATA = (
        "pandapower has no columns for the unit table's data, so it is under {key!r}, which rpd "
        "reads and pandapower skips."
    )
    FREQUENCY_NOT_WRITTEN = "An edit does not write the case's frequency"
    MADE_LOCAL = "Units that regulated a remote bus now regulate their own"
    CONTROL_KEPT = "Units keep their kind of control, at the case's Q or voltage"
    CONTROL_OFF = "Units that work against the others of their group now hold their Q"
    NEAREST_TAP = "Ratios went to their tap changer's nearest step"
    NEAREST_SECTION = "Shunts went to their nearest section"
    IMPEDANCE_MOVED = (
        "The losses differ from the case's, as the new positions change the impedance of"
    )
    OLD_SOLUTION = "The case has no power flow, so the file keeps its old solution"
    OLD_FLOWS = "The SV profile keeps its old flows for"
    ENFORCE_P_LIMS = "The stored option enforce_p_lims clips new set points"
    RESULTS_EMPTIED = "pandapower's power flow fails on the new file, so its results are emptied."


def is_warning(note: str) -> bool:
    """Whether a writer's note says that the file's controls differ from the case's."""
    return note.startswith((Note.CONTROLS_LOST, Note.MIXED_PLANTS))


class Notes:
    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, kind: str, *names: str) -> None:
        self._names.setdefault(kind, {}).update(dict.fromkeys(names))

    def texts(self) -> list[str]:
        return [
            f"{kind}: {name_list(names, _most_names(kind))}." if names else f"{kind}."
            for kind, names in self._names.items()
        ]


class LabelledNotes(Notes):
    """They give the name that people use beside an id."""

    def __init__(self, case: Case) -> None:
        super().__init__()
        tables = case.branches, case.shunts, case.loads, case.units
        self._labels = {it.name: it.label for table in tables for it in table if it.label}

    def add(self, kind: str, *names: str) -> None:
        super().add(kind, *map(self.called, names))

    def called(self, name: str) -> str:
        return f"{self._labels[name]} [{name}]" if name in self._labels else name


def _most_names(kind: str) -> int | None:
    """A list of controls to see to is of no use unless it is whole."""
    return None if is_warning(kind) else _MOST_NAMES
