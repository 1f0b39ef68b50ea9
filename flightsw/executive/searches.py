"""The searches that a head can make, set up for the camera in use."""

from firmware_tables.image import Tables
from flightsw.executive.fix import Prediction
from flightsw.executive.settings import Settings
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw.solving.ladder import UNMATCHED, Ladder, Limits, Rung, configure_search, with_shear
from flightsw.solving.optics import Optics
from flightsw_ext.attitude.estimate import Estimate
from flightsw_ext.methods.follow import Follow
from flightsw_ext.methods.kosik import Kosik

_TIGHT_RAD = 1e-4  # the allowance for a manoeuvre in the first, cheap try at following
_WIDE_RAD = 1e-3
_FILE_STARS = 8  # that the camera file must fit before a recalibration is dropped for it


class Searches:
    """The shares of a frame's budget, and of its chance of a false fix, sum to one with following tried four times."""

    def __init__(self, tables: Tables, file_camera: Camera, method: str, settings: Settings) -> None:
        self._method, self._file_camera = "pyramid" if method == "auto" else method, file_camera
        limits, rungs = _limits(settings), self._rungs(file_camera, optics.fixed(file_camera).sigma_px)
        self.ladder = Ladder(tables, file_camera, rungs, limits)
        self.verifier = self.ladder.verifier
        self.verifier.limit_axis(file_camera.axis, optics.axis_reach_px(file_camera))
        self._follow, self._kosik = Follow(self.verifier), Kosik(self.verifier)
        self.gates_were_wide = False  # in the latest try at following
        self.file_ladder = Ladder(tables, file_camera, rungs[:1], limits)

    def configure(self, camera: Camera, noise_px: float, settings: Settings) -> None:
        limits, fixed = _limits(settings), Optics(noise_px)
        self._line_time_s = camera.line_time_s
        self.ladder.configure(camera, self._rungs(camera, noise_px), limits)
        self.file_ladder.configure(self._file_camera, [Rung(self._method, fixed, 0.04)], limits)
        configure_search(self._follow, Rung("track", fixed, 0.015), camera, limits)
        configure_search(self._kosik, Rung("kosik", fixed, 0.1, allows_shear=True), camera, limits)

    def load(self, spots: Doubles, prediction: Prediction, ladder: Ladder | None = None) -> int:
        """Returns how many of the spots are usable."""
        verifier = (ladder or self.ladder).verifier
        verifier.set_aberration(*prediction.aberration)
        if self._line_time_s:
            verifier.set_shutter(self._line_time_s, prediction.rate_rad_s, prediction.rate_sigma_rad_s)
        return verifier.load(spots)

    def follow(self, prediction: Prediction, step_rad: float) -> int:
        """Gate the stars about the prediction: first as if there had been no manoeuvre, and then allowing for one.

        `step_rad` is how far a new calibration may have moved the attitude since the prediction's last fix.
        """
        if not prediction.estimate:
            return UNMATCHED
        self._follow.expect(prediction.estimate, _TIGHT_RAD + step_rad)
        verdict = self._follow.run()
        self.gates_were_wide = verdict == UNMATCHED or prediction.estimate.largest_sigma_rad() > _WIDE_RAD
        if verdict == UNMATCHED and prediction.unseen_turn_rad > 2 * _TIGHT_RAD:
            self._follow.expect(prediction.estimate, prediction.unseen_turn_rad + step_rad)
            verdict = self._follow.run()
        return verdict

    def kosik(self, coarse: Estimate, extra_sigma_rad: float) -> int:
        self._kosik.expect(coarse, extra_sigma_rad)
        return self._kosik.run()

    def file_camera_fits(self, spots: Doubles, prediction: Prediction) -> bool:
        """Whether the camera file, as it was given, explains the frame."""
        verifier = self.file_ladder.verifier
        if self.load(spots, prediction, self.file_ladder) < _FILE_STARS or not self.file_ladder.climb():
            return False
        return verifier.stars >= _FILE_STARS and not verifier.partial

    def _rungs(self, camera: Camera, noise_px: float) -> list[Rung]:
        rough = optics.rough(camera)
        # Distortion is fitted even for a calibrated camera: left out, it passes for a shift of the axis.
        drifted = Optics(noise_px, optics.drifted(camera).prior_sigmas + rough.prior_sigmas[3:])
        return [
            *with_shear(camera, Rung(self._method, Optics(noise_px), 0.4)),
            Rung("ndsia", drifted, 0.25, allows_shear=True),
            Rung("ndsia", rough._replace(sigma_px=max(rough.sigma_px, 2 * noise_px)), 0.15, allows_shear=True),
        ]


def _limits(settings: Settings) -> Limits:
    return Limits(settings.max_chance, settings.effort, hold_axis=False)
