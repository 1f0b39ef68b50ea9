from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.fusion.alignment import AlignmentFilter
from flightsw_ext.fusion.view import View

def combine(
    alignment: AlignmentFilter, head: int, time_s: float, views: list[View], manoeuvre_rad_s2: float
) -> tuple[Estimate, tuple[float, float, float, float]]: ...
