"""Keeping the camera model right in flight.

Frames are taken in blocks, and each updates a Kalman estimate of the camera's offsets. An estimate that
differs significantly from the camera in use is put on trial, and is adopted only if it fits the next
block better.

The optical axis is nearly the same thing as a turn, so whatever drags it drags the attitude. Hence:
- until a shock has forced a recalibration it is held, and only the focal length may be trimmed;
- after one, the distortion stays as it was unless refuted, and the axis unless enough stars move it;
- its prior counts again for each frame, in proportion to the errors that repeat from frame to frame.

The camera file is kept as the fallback: a recalibration is dropped as soon as the file fits better.
"""

import math
from itertools import count

import numpy as np
from numpy.typing import ArrayLike

from firmware_tables.errors import InputError
from flightsw.executive.offsets import AXIS, DISTORTION, Offsets
from flightsw.executive.persistence import Persistence
from flightsw.optics.camera import Camera, changed, shifted
from flightsw.optics.rotation import Doubles
from flightsw.solving import optics
from flightsw_ext.match.evidence import REFUTING_CHI2, AxisEvidence, Evidence
from flightsw_ext.match.offsets import Block, OffsetFilter
from flightsw_ext.match.verifier import LEAST_STARS_TO_MOVE_AXIS, Verifier
from flightsw_ext.track.fix_maker import CameraState
from flightsw_ext.track.records import FAR_AXIS_RAD, AxisShift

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
_FREED_AXIS = 0.004  # of the width, one sigma: half of what rough centroids would have shown
_VAGUE_AXIS_RAD = math.radians(0.1)  # one sigma
_MISFIT = 2.0  # residuals over the noise
_NOISE_MARGIN = 1.1
_NOISE_STEP = 1.3  # smaller changes are chance
_NOISE_LEAP = 2.5  # the most in a block, since a shock part-way through one looks like noise
_LEAST_NOISE_PX = 0.05


def _pixels_a_radian(camera: Camera) -> tuple[float, float]:
    """How far the picture moves along x for a turn about y, and along y for a turn about x."""
    return (1 if camera.mirrored else -1) * camera.focal_length_px, camera.focal_length_px * camera.pixel_aspect


class Recalibration(CameraState):
    _filter: OffsetFilter
    _most_stars: float  # in a frame, since the estimate began
    _candidate: Doubles | None  # the offsets on trial
    _file_lead: float  # the chi-square by which the camera file has lately fitted better

    def __init__(self, file_camera: Camera, camera: Camera) -> None:
        self.file_camera, self.camera = file_camera, camera
        self.noise_px = optics.fixed(camera).sigma_px
        self._persistence = Persistence()
        self._is_precise = False  # the present block has stars that were measured with their own covariances
        self.settle()

    @property
    def on_trial(self) -> bool:
        return self._candidate is not None

    def measure_precisely(self, verifier: Verifier) -> AxisEvidence | None:
        """For stars measured in pixels. They can refute the axis by far less than NDSIA could find, so it is freed."""
        self._is_precise = True
        if (evidence := self.measure(verifier)) is None:
            self._free_axis()
        return evidence or self.measure(verifier)

    def fitted_shift(self, verifier: Verifier) -> AxisShift:
        """Of a frame verified with the camera fitted."""
        (x, y, sigma_px), (across, down) = verifier.axis_offset(), _pixels_a_radian(self.camera)
        return AxisShift(y / down, x / across, sigma_px / self.camera.focal_length_px)

    def return_to_file_if_it_fits(self, verifier: Verifier) -> bool:
        """Given a frame verified with the camera file, which must not refute that file's axis."""
        evidence, variance = Evidence(), (self.file_camera.axis_sigma_px / self.camera.focal_length_px) ** 2
        evidence.clear(3)
        if fits := evidence.measure(verifier, self.noise_px, variance, variance) is not None:
            self.return_to_file()
        return fits

    def return_to_file(self) -> None:
        self._note_step(self.file_camera)
        self.camera = self.file_camera
        self.settle()

    def shift_axis(self, shift: AxisShift) -> tuple[float, float] | None:
        """Take up a shift that was measured as a jump. Returns it in pixels, unless no real camera could be so."""
        camera = self.camera
        across, down = _pixels_a_radian(camera)
        moved_px = (across * shift.y, down * shift.x)
        sigma_px = math.hypot(camera.axis_sigma_px, shift.sigma_rad * camera.focal_length_px)
        if not self._move_to([0.0, *moved_px], sigma_px):
            return None
        self.settle()
        return moved_px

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
        block, terms = Block.of(self.evidence, self.noise_px**2), self.evidence.terms
        is_precise, self._is_precise = self._is_precise, False
        self.lasting_share = self._persistence.share_after(self.evidence)
        self.brightness.review()
        self.evidence.clear(terms)
        seconds = min(max(seconds, 0), 3600)
        drifting_s = min(seconds, _DRIFT_LASTS_S)
        self._filter.predict(drifting_s, seconds)
        explained, without_axis = self._filter.best_gains(block)
        by_axis = explained - without_axis
        if self._file_fits_better(block, explained):
            self.return_to_file()
            return
        self.axis_has_moved = by_axis > max(_AXIS_CHI2 * block.frames * block.variance, _AXIS_SHARE * block.squares)
        if self.axis_has_moved:
            if is_precise:
                self._free_axis()
            return
        # Noise is what the freest camera leaves, or a camera that had moved would pass for it.
        if not is_precise:
            self._follow_noise(math.sqrt(max(block.squares - explained, 0) / block.freedom))
        block.variance = self.noise_px**2
        self._update(block)
        gain = self._filter.gain(block)
        misfit = block.squares - gain > block.freedom * (_MISFIT * self.noise_px) ** 2
        if not self._is_settled and self.on_trial and explained - gain > REFUTING_CHI2 * block.variance:
            self.unsettle()  # this block alone refutes the estimate, so an earlier one saw another camera
        elif misfit and not self._is_settled:  # the camera moved again, and a blend of the two would be neither
            self._candidate = None
        else:
            self._decide(block, drifting_s)

    def _file_fits_better(self, block: Block, best_gain: float) -> bool:
        """Whether the camera file clearly beats the camera in use, and no other camera clearly beats the file."""
        file, camera = self.file_camera, self.camera
        if camera is file or (self.evidence.terms < DISTORTION.stop and camera.distortion != file.distortion):
            return False
        offsets = np.zeros(self.evidence.terms + 1)
        bends = np.subtract(file.distortion, camera.distortion)
        terms = [math.log(file.focal_length_px / camera.focal_length_px), *np.subtract(file.axis, camera.axis), *bends]
        offsets[:-1] = terms[: self.evidence.terms]
        gain = block.gain(offsets)
        # Errors that repeat from frame to frame would favour one camera in every block, so they do not add up.
        earlier = (1 - self.lasting_share) * self._file_lead
        self._file_lead = max(earlier + gain / block.variance / (1 + self.lasting_share * block.frames), 0.0)
        return self._file_lead > REFUTING_CHI2 and best_gain - gain < REFUTING_CHI2 / 2 * block.variance

    def _free_axis(self) -> None:
        self.camera = changed(
            self.camera, axis_sigma_px=max(self.camera.axis_sigma_px, _FREED_AXIS * self.camera.width)
        )
        self.settle()

    def _begin(self, prior_sigmas: list[float]) -> None:
        self._first_camera, self._first_variances = self.camera, np.square(prior_sigmas)
        self._axis_is_free = prior_sigmas[AXIS.start] > 0
        self._one_frame_px2 = self._first_variances[AXIS]  # the axis's variances from the best field, seen once
        walks = np.zeros(len(prior_sigmas))  # of each term, in a second
        walks[0], walks[-1] = _FOCAL_WALK, _DRIFT_WALK
        walks[AXIS] = _AXIS_WALK * self.camera.focal_length_px * self._axis_is_free
        freest_sigmas = [*optics.rough(self.camera).prior_sigmas[: len(prior_sigmas) - 1], 0]
        self._filter = OffsetFilter(np.diag(self._first_variances), walks, np.diag(np.square(freest_sigmas)))
        self._candidate, self._most_stars = None, 0.0
        self._file_lead = 0.0
        self.axis_has_moved = False  # by the latest block, further than trimming can follow
        self.evidence.clear(len(prior_sigmas) - 1)

    def _back_to_first_axis(self) -> Doubles:
        return np.asarray(np.subtract(self._first_camera.axis, self.camera.axis), float)

    def _update(self, block: Block) -> None:
        self._most_stars = max(self._most_stars, (block.freedom / block.frames + 3) / 2)
        if self._axis_is_free:
            covariance = block.covariance_from(np.diag(self._first_variances / block.frames))
            self._one_frame_px2 = np.minimum(self._one_frame_px2, block.frames * covariance.diagonal()[AXIS])
            information = self.lasting_share * block.frames / self._first_variances[AXIS]
            block = block.copy()
            for term, shift_px, weight in zip(count(AXIS.start), self._back_to_first_axis(), information):
                block.observe(term, shift_px, weight)
        self._filter.update(block)

    @property
    def _offsets(self) -> Offsets:
        return Offsets(self._filter.mean, self._filter.covariance)

    def _proposal(self, best: Offsets, axis_sigma_px: float, lasting_px2: Doubles) -> Doubles:
        """The offsets to try: the best estimate, unless that moves the axis on too little evidence."""
        back, focal = self._back_to_first_axis(), self.camera.focal_length_px
        if self._most_stars < LEAST_STARS_TO_MOVE_AXIS and math.dist(best.mean[AXIS], back) > FAR_AXIS_RAD * focal:
            return self._offsets.given(AXIS, back).mean
        if axis_sigma_px > _VAGUE_AXIS_RAD * focal and not best.refutes(AXIS, back, lasting_px2):
            return best.given(AXIS, back).mean
        return best.mean

    def _decide(self, block: Block, block_s: float) -> None:
        """Adopt an estimate whose trial this block bears out, and perhaps put the next on trial."""
        if self._has_nothing_to_try():
            return
        best, unbent = self._offsets, np.subtract(self._first_camera.distortion, self.camera.distortion)[:2]
        if self.evidence.terms >= DISTORTION.stop and not best.refutes(DISTORTION, unbent):
            best = best.given(DISTORTION, unbent)
        lasting_px2 = self.lasting_share * self._one_frame_px2
        axis_px, axis_px2 = self.camera.axis + best.mean[AXIS], best.covariance.diagonal()[AXIS] + lasting_px2
        axis_sigma_px = math.sqrt(axis_px2.max())
        proposal = self._proposal(best, axis_sigma_px, lasting_px2)
        if self._candidate is not None and self._latest_frame_refutes(proposal):
            (self.settle if self._is_settled else self.unsettle)()
            return
        if self._candidate is not None and block.gain(self._candidate) > 0:
            proposal = proposal - self._adopt(proposal, block_s, axis_sigma_px)
        has_moved = self.camera.axis_sigma_px or self.camera is not self.file_camera
        sigmas = _RETRIAL_SIGMAS if has_moved else _TRIAL_SIGMAS
        moved = (proposal**2 > sigmas**2 * best.covariance.diagonal())[:-1].any()
        self._candidate = proposal if moved or axis_sigma_px < self.camera.axis_sigma_px / 1.5 else None
        if self._is_settled:  # until then each fix fits the axis, and its covariance holds the doubt
            self._note_axis_error(axis_px2 + (axis_px - self.camera.axis) ** 2)

    def _has_nothing_to_try(self) -> bool:
        """The usual case: the camera is its file's, the axis is held, and the focal length is as good as unchanged."""
        if self._axis_is_free or self.on_trial or self.camera is not self.file_camera:
            return False
        return not self._filter.first_term_exceeds(_TRIAL_SIGMAS)

    def _latest_frame_refutes(self, proposal: Doubles) -> bool:
        """Whether it clearly prefers the axis in use, as when the optics move back during a recalibration."""
        (x, y), (across, down) = proposal[AXIS], _pixels_a_radian(self.camera)
        return self.evidence.latest.log_odds(y / down, x / across) < -REFUTING_CHI2 / 4

    def _adopt(self, proposal: Doubles, block_s: float, axis_sigma_px: float) -> Doubles:
        """Move the camera to where it will be in the next block. Returns the offsets taken up."""
        taken = proposal.copy()
        taken[0], taken[-1] = proposal[0] + proposal[-1] * block_s, 0
        if not self._move_to(taken[:-1], axis_sigma_px):
            return 0 * taken
        self._is_settled = True
        self._filter.mean -= taken
        return taken

    def _move_to(self, offsets: ArrayLike, axis_sigma_px: float) -> bool:
        """False, with nothing changed, if this camera could not have become like that."""
        try:
            camera = changed(shifted(self.camera, offsets), axis_sigma_px=axis_sigma_px)
        except InputError:
            return False
        if math.dist(camera.axis, self.file_camera.axis) > optics.axis_reach_px(self.file_camera):
            return False
        self._note_step(camera)
        self.camera = camera
        return True

    def _note_step(self, new: Camera) -> None:
        zoom = abs(math.log(new.focal_length_px / self.camera.focal_length_px))
        self.step_rad += (math.dist(new.axis, self.camera.axis) + zoom * new.width / 4) / new.focal_length_px

    def _note_axis_error(self, squares_px2: Doubles) -> None:
        """A shift along the sensor's x passes for a turn about y."""
        self.axis_variance_y, self.axis_variance_x = (squares_px2 / self.camera.focal_length_px**2).tolist()

    def _follow_noise(self, measured_px: float) -> None:
        """Smear or haze can make centroids worse than the camera file says; they are never assumed better."""
        wanted = min(max(_NOISE_MARGIN * measured_px, self.camera.centroid_sigma_px or _LEAST_NOISE_PX), 10)
        wanted = min(wanted, _NOISE_LEAP * self.noise_px)
        if not 1 / _NOISE_STEP < wanted / self.noise_px < _NOISE_STEP:
            self.noise_px = wanted
