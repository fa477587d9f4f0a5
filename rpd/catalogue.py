"""Every option, in the order in which they act and their studies appear."""

from rpd.market.devices.option import DeviceOption
from rpd.market.interface import Option
from rpd.market.reserves import ReserveOption
from rpd.market.scenarios import ScenarioOption
from rpd.market.security.option import OutageOption
from rpd.studies.global_optimum.option import BoundOption
from rpd.studies.line_error import LineErrorOption
from rpd.studies.load_response import LoadResponseOption
from rpd.studies.payments import PaymentOption

OPTIONS: tuple[type[Option], ...] = (
    ReserveOption,
    OutageOption,
    DeviceOption,
    ScenarioOption,
    LineErrorOption,
    LoadResponseOption,
    BoundOption,
    PaymentOption,
)
