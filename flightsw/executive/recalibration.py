"""Keeping the camera model right in flight.

Frames are taken in blocks, and each updates a Kalman estimate of the camera's offsets. An estimate that
differs significantly from the camera in use is put on trial, and is adopted only if it fits the next
block better.

The optical axis is nearly the same thing as a turn, so whatever drags it drags the attitude. Hence:
- until a shock has forced a recalibration it is held, and only the focal length may be trimmed;
- after one, the distortion stays as it was unless refuted, and the axis unless enough stars move it;
- its prior counts again for each frame, in proportion to the errors that repeat from frame to frame.
"""

import math

import numpy as np

from firmware_tables.errors import InputError
from flightsw.executive.offsets import AXIS, DISTORTION, Block, Offsets
from flightsw.executive.persistence import Persistence
from flightsw.optics.camera import Camera, changed, shifted
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw_ext.match.evidence import Evidence
from flightsw_ext.match.verifier import LEAST_STARS_TO_MOVE_AXIS

TRIM_FRAMES = 15
_FOCAL_WALK = 1e-5  # in a second, as a share of the focal length
_AXIS_WALK = 3e-6
_DRIFT_WALK = 1e-6  # the same, of the focal length's drift in a second
_SHOCK_DRIFT = 3e-5  # one sigma of that drift after a shock
_DRIFT_LASTS_S = 60  # it is not carried further across a gap
_TRIAL_SIGMAS = 4.0  # that an offset must reach in a camera that has never moved
_RETRIAL_SIGMAS = 1.2  # and in one that has
# A moved axis must show in each frame alone, since errors fixed on the sensor do not average out.
_AXIS_CHI2 = 14
_AXIS_SHARE = 0.2  # of the squared residuals
_VAGUE_AXIS_RAD = math.radians(0.1)  # one sigma
_FAR_AXIS_RAD = math.radians(0.25)
_PRIOR_WIDENING = 1e4  # on variances, to free every term that is not held
_MISFIT = 2.0  # residuals over the noise
_NOISE_MARGIN = 1.1
_NOISE_STEP = 1.3  # smaller changes are chance
_NOISE_LEAP = 2.5  # the most in a block, since a shock part-way through one looks like noise
_LEAST_NOISE_PX = 0.05


class Recalibration:
    axis_variance_rad2: tuple[float, float]  # what the axis's error adds to the attitude's, about x and y
    _offsets: Offsets
    _most_stars: float  # in a frame, since the estimate began
    _walks: Doubles  # each term's random walk in a second
    _candidate: Doubles | None  # the offsets on trial

    def __init__(self, camera: Camera) -> None:
        self.camera = camera
        self.noise_px = optics.fixed(camera).sigma_px
        self.evidence, self.persistence = Evidence(), Persistence()
        self.step_rad = 0.0  # about how far the latest adoption moved the measured attitude
        self.settle()

    @property
    def on_trial(self) -> bool:
        return self._candidate is not None

    def summary(self) -> str:
        focal, (x, y) = self.camera.focal_length_px, self.camera.axis
        return f"focal length {focal:.2f} px, axis ({x:.2f}, {y:.2f}) px, noise {self.noise_px:.2f} px"

    def settle(self) -> None:
        """Trust the camera in use."""
        self._begin([_FOCAL_WALK, self.camera.axis_sigma_px, self.camera.axis_sigma_px, _DRIFT_WALK])
        self._is_settled = True
        self._note_axis_error(self._first_variances[AXIS])

    def unsettle(self) -> None:
        """Forget what is known of the camera, after a shock."""
        self._begin([*optics.rough(self.camera).prior_sigmas, _SHOCK_DRIFT])
        self._is_settled = False

    def review(self, seconds: float) -> None:
        """Close a block that took that long. The camera, or its noise, may change."""
        block, terms = Block.of(self.evidence, self.noise_px), self.evidence.terms
        self.persistence.take(self.evidence)
        self.evidence.clear(terms)
        seconds = min(max(seconds, 0), 3600)
        drifting_s = min(seconds, _DRIFT_LASTS_S)
        self._offsets = self._offsets.predicted(drifting_s, self._walks**2 * seconds)
        explained = block.best_gain(np.diag(np.square([*optics.rough(self.camera).prior_sigmas[:terms], 0])))
        by_axis = explained - block.best_gain(_PRIOR_WIDENING * self._offsets.covariance)
        self.axis_has_moved = by_axis > max(_AXIS_CHI2 * block.frames * block.variance, _AXIS_SHARE * block.squares)
        if self.axis_has_moved:
            return
        # Noise is what the freest camera leaves, or a camera that had moved would pass for it.
        self._follow_noise(math.sqrt(max(block.squares - explained, 0) / block.freedom))
        self._update(block._replace(variance=self.noise_px**2))
        misfit = block.squares - block.gain(self._offsets.mean) > block.freedom * (_MISFIT * self.noise_px) ** 2
        if misfit and not self._is_settled:  # the camera moved again, and a blend of the two would be neither
            self._candidate = None
        else:
            self._decide(block, drifting_s)

    def _begin(self, prior_sigmas: list[float]) -> None:
        self._first_camera, self._first_variances = self.camera, np.square(prior_sigmas)
        self._offsets = Offsets(np.zeros(len(prior_sigmas)), np.diag(self._first_variances))
        self._axis_is_free = prior_sigmas[AXIS.start] > 0
        self._one_frame_px2 = self._first_variances[AXIS]  # the axis's variances from the best field, seen once
        self._walks = np.zeros(len(prior_sigmas))
        self._walks[0], self._walks[-1] = _FOCAL_WALK, _DRIFT_WALK
        self._walks[AXIS] = _AXIS_WALK * self.camera.focal_length_px * self._axis_is_free
        self._candidate, self._most_stars = None, 0.0
        self.axis_has_moved = False  # by the latest block, further than trimming can follow
        self.evidence.clear(len(prior_sigmas) - 1)

    def _back_to_first_axis(self) -> Doubles:
        return np.asarray(np.subtract(self._first_camera.axis, self.camera.axis), float)

    def _update(self, block: Block) -> None:
        self._most_stars = max(self._most_stars, (block.freedom / block.frames + 3) / 2)
        if self._axis_is_free:
            one_frame = block.frames * block.covariance_after(np.diag(self._first_variances / block.frames))
            self._one_frame_px2 = np.minimum(self._one_frame_px2, one_frame.diagonal()[AXIS])
            information = self.persistence.share * block.frames / self._first_variances[AXIS]
            block = block.with_axis_at(self._back_to_first_axis(), information)
        self._offsets = self._offsets.updated(block)

    def _proposal(self, best: Offsets, axis_sigma_px: float, lasting_px2: Doubles) -> Doubles:
        """The offsets to try: the best estimate, unless that moves the axis on too little evidence."""
        back, focal = self._back_to_first_axis(), self.camera.focal_length_px
        if self._most_stars < LEAST_STARS_TO_MOVE_AXIS and math.dist(best.mean[AXIS], back) > _FAR_AXIS_RAD * focal:
            return self._offsets.given(AXIS, back).mean
        if axis_sigma_px > _VAGUE_AXIS_RAD * focal and not best.refutes(AXIS, back, lasting_px2):
            return best.given(AXIS, back).mean
        return best.mean

    def _decide(self, block: Block, block_s: float) -> None:
        """Adopt an estimate whose trial this block bears out, and perhaps put the next on trial."""
        best, unbent = self._offsets, np.subtract(self._first_camera.distortion, self.camera.distortion)[:2]
        if self.evidence.terms >= DISTORTION.stop and not best.refutes(DISTORTION, unbent):
            best = best.given(DISTORTION, unbent)
        lasting_px2 = self.persistence.share * self._one_frame_px2
        axis_px, axis_px2 = self.camera.axis + best.mean[AXIS], best.covariance.diagonal()[AXIS] + lasting_px2
        axis_sigma_px = math.sqrt(axis_px2.max())
        proposal = self._proposal(best, axis_sigma_px, lasting_px2)
        if self._candidate is not None and block.gain(self._candidate) > 0:
            proposal = proposal - self._adopt(proposal, block_s, axis_sigma_px)
        sigmas = _RETRIAL_SIGMAS if self.camera.axis_sigma_px else _TRIAL_SIGMAS
        moved = (proposal**2 > sigmas**2 * best.covariance.diagonal())[:-1].any()
        self._candidate = proposal if moved or axis_sigma_px < self.camera.axis_sigma_px / 1.5 else None
        if self._is_settled:  # until then each fix fits the axis, and its covariance holds the doubt
            self._note_axis_error(axis_px2 + (axis_px - self.camera.axis) ** 2)

    def _adopt(self, proposal: Doubles, block_s: float, axis_sigma_px: float) -> Doubles:
        """Move the camera to where it will be in the next block. Returns the offsets taken up."""
        taken = proposal.copy()
        taken[0], taken[-1] = proposal[0] + proposal[-1] * block_s, 0
        try:
            camera = changed(shifted(self.camera, taken[:-1]), axis_sigma_px=axis_sigma_px)
        except InputError:  # no real camera is like that
            return 0 * taken
        moved_px = math.dist(camera.axis, self.camera.axis) + abs(taken[0]) * camera.width / 4
        self.step_rad = moved_px / camera.focal_length_px
        self.camera, self._is_settled = camera, True
        self._offsets = self._offsets._replace(mean=self._offsets.mean - taken)
        return taken

    def _note_axis_error(self, squares_px2: Doubles) -> None:
        x, y = (squares_px2 / self.camera.focal_length_px**2).tolist()
        self.axis_variance_rad2 = (y, x)

    def _follow_noise(self, measured_px: float) -> None:
        """Smear or haze can make centroids worse than the camera file says; they are never assumed better."""
        wanted = min(max(_NOISE_MARGIN * measured_px, self.camera.centroid_sigma_px or _LEAST_NOISE_PX), 10)
        wanted = min(wanted, _NOISE_LEAP * self.noise_px)
        if not 1 / _NOISE_STEP < wanted / self.noise_px < _NOISE_STEP:
            self.noise_px = wanted
