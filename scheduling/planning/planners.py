"""The planners, by their value of `dispatch.planner`."""

from scheduling.fleet import Fleet
from scheduling.planning.chance import ChancePlanner
from scheduling.planning.planner import Planner
from scheduling.planning.priced.planner import PricedPlanner
from scheduling.planning.settings import DispatchSettings

PLANNERS: dict[str, type[Planner]] = {"chance": ChancePlanner, "priced": PricedPlanner}


def planner_for(fleet: Fleet, settings: DispatchSettings) -> Planner:
    return PLANNERS[settings.planner](fleet, settings)
