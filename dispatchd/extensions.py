"""Every extension point. A package adds a type by naming its classes in these groups of entry points:

| to add       | subclass           | in the group               |
| ------------ | ------------------ | -------------------------- |
| a device     | `Device`           | `dispatchd.devices`        |
|              | `DeviceSimulator`  | `dispatchd.simulators`     |
| a policy     | `PolicyOptions`    | `dispatchd.policy_options` |
|              | `Policy`           | `dispatchd.policies`       |
| a forecaster | `SeriesForecaster` | `dispatchd.forecasters`    |
| a feed       | `Feed`             | `dispatchd.feeds`          |

The entry point's name is what a site file writes. The other names here are those that such classes need.
"""

from controller.forecasting.installed import ForecastInputs, SeriesForecaster
from controller.notes import Code, Note
from controller.policies.base import Policy, PolicySetup, Problem
from controller.policies.warm import WarmSolver
from simulators.plant.devices.base import BalancingPriority, Bill, DeviceSimulator, Offer
from twin.base.errors import KeyProblem
from twin.base.schema import Conditions, Duration, Efficiency, Name, NonNegative, Number, Positive, Power, Price, Ratio
from twin.devices.base import Device
from twin.lp.program import Step
from twin.modeling.block import Block
from twin.modeling.capabilities import CurtailableSource, Demand, Meter, Store
from twin.modeling.parts import Control, State
from twin.series.feeds import Feed, FeedValues
from twin.site.policy_options import PolicyOptions

__all__ = [
    "BalancingPriority",
    "Bill",
    "Block",
    "Code",
    "Conditions",
    "Control",
    "CurtailableSource",
    "Demand",
    "Device",
    "DeviceSimulator",
    "Duration",
    "Efficiency",
    "Feed",
    "FeedValues",
    "ForecastInputs",
    "KeyProblem",
    "Meter",
    "Name",
    "NonNegative",
    "Note",
    "Number",
    "Offer",
    "Policy",
    "PolicyOptions",
    "PolicySetup",
    "Positive",
    "Power",
    "Price",
    "Problem",
    "Ratio",
    "SeriesForecaster",
    "State",
    "Step",
    "Store",
    "WarmSolver",
]
