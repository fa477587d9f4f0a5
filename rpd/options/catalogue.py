"""Every option, in the order in which they act and their studies appear."""

from rpd.options.devices.option import DeviceOption
from rpd.options.global_optimum.option import BoundOption
from rpd.options.interface import Option
from rpd.options.line_error import LineErrorOption
from rpd.options.load_response import LoadResponseOption
from rpd.options.outages.option import OutageOption
from rpd.options.payments import PaymentOption
from rpd.options.reserves import ReserveOption
from rpd.options.scenarios import ScenarioOption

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
