from typing import Final, NamedTuple

from flightsw_ext.arrays import Triple
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.match.evidence import AxisEvidence

FAR_AXIS_RAD: float

class AxisShift(NamedTuple):
    x: float
    y: float
    sigma_rad: float

class Prediction:
    time_s: Final[float]
    estimate: Final[Estimate | None]
    unseen_turn_rad: Final[float]
    rate_rad_s: Final[Triple]
    rate_sigma_rad_s: Final[float]
    knows_rate: Final[bool]
    since_fix_s: Final[float]
    period_s: Final[float]
    aberration: Final[Triple]
    def with_rate(self, rate_rad_s: Triple, sigma_rad_s: float, knows_rate: bool) -> Prediction: ...
    def with_estimate(self, estimate: Estimate, unseen_turn_rad: float) -> Prediction: ...

class Fix:
    estimate: Final[Estimate]
    method: Final[str]
    stars: Final[int]
    fitted_camera: Final[bool]
    partial: Final[bool]
    repeated: Final[bool]
    noise_doubt: Final[float]
    lasting_share: Final[float]
    axis_variance_rad2: Final[tuple[float, float]]
    axis_is_reference: Final[bool]
    axis_evidence: Final[AxisEvidence | None]
    fitted_shift: Final[AxisShift | None]
    axis_is_new: Final[bool]
    calibration_step_rad: Final[float]
