from typing import Final

from flightsw_ext.methods.method import Method
from flightsw_ext.track.records import Prediction

TIGHT_RAD: float

class Follow(Method):
    gates_were_wide: Final[bool]
    def track(self, prediction: Prediction, step_rad: float) -> int: ...
