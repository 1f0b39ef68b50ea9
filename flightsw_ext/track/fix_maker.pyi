from typing import Final

from flightsw_ext.match.brightness import NoiseByBrightness
from flightsw_ext.match.evidence import AxisEvidence, Evidence
from flightsw_ext.match.noise_doubt import NoiseDoubt
from flightsw_ext.match.verifier import Verifier
from flightsw_ext.track.records import AxisShift, Fix, Prediction

class CameraState:
    noise_px: float
    lasting_share: float
    step_rad: float
    axis_variance_x: float
    axis_variance_y: float
    evidence: Final[Evidence]
    brightness: Final[NoiseByBrightness]
    def measure(self, verifier: Verifier) -> AxisEvidence | None: ...

class FixMaker:
    axis_is_reference: bool
    axis_is_new: bool
    doubting_frames: int
    axis_doubt_fixes: int
    axis_evidence: AxisEvidence | None
    noise_doubt: Final[NoiseDoubt]
    block_start_s: Final[float]
    def __init__(self, camera: CameraState, axis_is_reference: bool) -> None: ...
    def configure(
        self, verifier: Verifier, doubting_frames: int, failing_frames: int, trailing_rad_s: float
    ) -> None: ...
    def accepts(self, prediction: Prediction) -> bool: ...
    def make(
        self, method: str, prediction: Prediction, repeated: bool, least_lasting_share: float, shift: AxisShift | None
    ) -> Fix: ...
    def learn(self, prediction: Prediction) -> int: ...
