"""The camera in use, and the fix that a verified match gives with it.

Each fix is corrected for whatever has been learnt of the lens, so the camera in use need only be near enough for the
searches' gates. It takes up the learnt focal length and distortion once they matter there. Its axis moves only when
integrity says so. The camera file stays the reference: a camera that has come back to it is replaced by it.
"""

import math

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.executive.events import Announce
from flightsw.executive.head.lens_learner import AXIS_X, AXIS_Y, FOCAL, K1, K2, LensLearner
from flightsw.executive.modes import Mode
from flightsw.executive.records import AxisShift, Fix, PixelShift, Prediction
from flightsw.optics.camera import Camera, changed, shifted
from flightsw.solving import optics
from flightsw.solving.noise import RunningVariance
from flightsw_ext.attitude.estimate import Covariance
from flightsw_ext.match.brightness import NoiseByBrightness
from flightsw_ext.match.residuals import FrameResiduals
from flightsw_ext.match.verifier import EXPECTED_NOISE_FREEDOM, Verifier, variance_factor

_NOISE_RANGE_PX = (0.01, 10.0)  # from the best that spot lists reach, to the most that a camera file may state
_NOISE_MARGIN = 1.15  # of the gates over the learnt noise: two sigmas of that estimate
_WORTH_ADOPTING = 0.3  # of the noise, at the corner: a misfit of this size adds 3% to chi-square
_SIGNIFICANT = 4.0  # sigmas, for leaving the camera file or coming back to it: by chance, once in 16,000 blocks
# The noise has changed if one frame shows this many times the learnt variance. For ten stars, that happens by chance
# once in a million frames.
_NOISIER = 3.0
# Noise that is well learnt may still jump. If it grows up to fivefold once in 10,000 frames, its tails are those of
# Student's law with about this many degrees of freedom.
_LEARNT_FREEDOM = 12
_LONGEST_GAP_S = 100.0  # that counts in the lens's drift; a longer one may be a step of the clock
# A shift of the axis may include a knock. With this fraction of the shift as one sigma, the protection level covers a
# knock as large as the shift itself.
_KNOCKED = 0.2
_BRIGHTNESS_KEPT = 0.9  # from one block to the next


class Calibration:
    def __init__(self, file_camera: Camera, camera: Camera, announce: Announce) -> None:
        """`camera` is the one to start from: the file's, or a saved recalibration of it."""
        self.file_camera, self.is_frozen = file_camera, False
        self.noise_px = optics.fixed(camera).sigma_px  # for the gates
        self.brightness = NoiseByBrightness()
        self.steady_frames = 0  # since the lens last changed
        self.axis_move_px: PixelShift | None = None  # that the filters have yet to follow
        self._announce, self._frame = announce, FrameResiduals()
        self._noise = RunningVariance(self.noise_px**2)
        # Spots with covariances of their own have other errors than plain ones. Until frames show which part of the
        # noise lasts, half is taken to.
        self._plain = self._learner = LensLearner(camera, self.noise_px**2 / 2, self.noise_px**2 / 2)
        self._weighed = LensLearner(camera, 1.0, 0.0)
        self._axis_prior_px = optics.rough(file_camera).prior_sigmas[AXIS_X]
        self._time_s = 0.0  # on a clock of its own, which a step of the camera's cannot upset
        self._moved_px = 0.0  # by the sky, since the last block
        self._use(camera)

    @property
    def is_due(self) -> bool:
        """Whether `review` should be called before the next frame."""
        return self._learner.is_due or self._needs_review

    def fix(
        self, verifier: Verifier, prediction: Prediction, method: str, mode: Mode, repeated: bool, is_measured: bool
    ) -> Fix:
        """Learn from the match just verified, and return its fix.

        `is_measured` means that its stars were measured in pixels, and did not come as a spot list.
        """
        frame, assumed_px, is_weighed = self._frame, verifier.assumed_sigma_px, verifier.is_weighed
        self._learner = learner = self._weighed if is_weighed else self._plain
        unit = (assumed_px / self.noise_px) ** 2 if is_weighed else assumed_px**2
        seconds = min(prediction.since_fix_s, _LONGEST_GAP_S)
        self._time_s += seconds
        frame.measure(verifier)
        test, freedom = learner.test(frame, unit), 2 * frame.count - 3
        if (focal_step := learner.focal_step(test)) or learner.refutes_axis(test):
            self.forget_lens()
            self.steady_frames = 0
        elif frame.free_misfit > _NOISIER * (freedom + EXPECTED_NOISE_FREEDOM):
            learner.forget()
        is_new = learner.is_new
        if is_new or not repeated:
            learner.add(frame, unit, self._time_s)
        if is_new:
            self._begin_learning(verifier, unit)
            test = learner.test(frame, unit)
        if not is_measured:
            self._noise.learn(unit * frame.assumed_misfit / freedom * (self.noise_px**2 if is_weighed else 1), freedom)
        if not is_weighed:
            self.brightness.add(verifier)
        self.steady_frames += 1
        if prediction.knows_rate:
            self._moved_px += math.hypot(*prediction.rate_rad_s) * seconds * self.camera.focal_length_px
        factor = max(variance_factor(frame.misfit, freedom), 1.0)
        is_corrected = not self.is_frozen or method == "ndsia"
        axis_error = self._axis_error
        # The camera has changed. If stars are left out, or say less of the axis than its prior did, a crop may be why.
        if method == "ndsia" and (verifier.partial or max(test.axis_covariance) > self._axis_prior_px**2):
            variance = max(test.axis_covariance) / self.camera.focal_length_px**2
            axis_error += Covariance(variance, 0, 0, variance, 0, 0)
        return Fix(
            frame.attitude_given(learner.evidence, factor * learner.white.variance / unit, is_corrected),
            frame.lasting_covariance(learner.evidence, factor * learner.lasting_px2, is_corrected),
            axis_error,
            min(learner.white.freedom, _LEARNT_FREEDOM) + freedom,
            method,
            mode,
            frame.count,
            repeated,
            test,
            learner.axis,
            is_new,
            self._file_axis_px,
            focal_step,
            bool(focal_step) and self._is_at_file(FOCAL, learner.offsets(self._time_s)),
            verifier.partial,
        )

    def review(self, verifier: Verifier, may_adopt: bool) -> bool:
        """Close the block of frames if it is full. Returns whether the searches must be set up again."""
        if self._learner.is_due:
            self._learner.review(verifier, self._time_s, min(2 * self._moved_px / self.camera.width, 1.0))
            self._moved_px = 0.0
        self._note_axis_error()
        self.brightness.review(_BRIGHTNESS_KEPT)
        self.brightness.apply(verifier)
        self._needs_review = False
        low_px, high_px = _NOISE_RANGE_PX
        wanted_px = min(max(_NOISE_MARGIN * self._noise.sigma, low_px), high_px)
        if noise_has_changed := not 1 / _NOISE_MARGIN**2 < wanted_px / self.noise_px < _NOISE_MARGIN**2:
            self.noise_px = wanted_px
        camera_has_changed = may_adopt and self.adopt()
        if noise_has_changed and not camera_has_changed:
            self._announce_camera()
        return noise_has_changed or camera_has_changed

    def adopt(self) -> bool:
        """Take up the learnt lens if it matters, and a better axis if that was uncertain. Returns whether it did."""
        if self.is_frozen:
            return False
        learner, camera = self._learner, self.camera
        offsets, sigma_px = learner.offsets(self._time_s), camera.axis_sigma_px
        xx, _, yy = learner.axis.covariance_px2
        if has_better_axis := max(xx, yy) < sigma_px**2 / 2:
            weight = sigma_px**2 / (sigma_px**2 + max(xx, yy))
            offsets[AXIS_X], offsets[AXIS_Y] = (weight * shift_px for shift_px in learner.axis.shift_px)
            sigma_px = math.sqrt(max(xx, yy))
        matters = self._corner_shift_px(offsets) > _WORTH_ADOPTING * self.noise_px
        stays = not matters or (camera is self.file_camera and self._is_at_file_lens(offsets))
        return (has_better_axis or not stays) and self._move(offsets, sigma_px)

    def shift_axis(self, shift: AxisShift) -> bool:
        """Move the optical axis. Returns False if the result is an impossible camera, or the calibration is frozen."""
        if self.is_frozen or not self._move([0.0, *shift.shift_px, 0.0, 0.0], shift.sigma_px):
            return False
        if shift.is_step:
            self.forget_lens()
        self._announce(events.AXIS_SHIFTED(x=shift.shift_px[0], y=shift.shift_px[1]))
        return True

    def return_to_file(self) -> None:
        self._change_to(self.file_camera)
        self.forget_lens()

    def forget_lens(self) -> None:
        self._plain.forget()
        self._weighed.forget()

    def _begin_learning(self, verifier: Verifier, unit: float) -> None:
        """The first frame after a change is a block of its own, and its own residuals say how noisy it is."""
        learner, frame = self._learner, self._frame
        factor = variance_factor(frame.free_misfit, max(2 * frame.count - 6, 0))
        if factor > 1:
            learner.white.start_again(factor * learner.white.variance)
            self._noise.start_again(self._noise.variance)
        learner.review(verifier, self._time_s, 1.0)
        self._needs_review = True

    def _corner_shift_px(self, offsets: list[float]) -> float:
        radius_px = math.hypot(self.camera.width, self.camera.height) / 2
        corner2 = (radius_px / self.camera.focal_length_px) ** 2
        return radius_px * (abs(offsets[FOCAL]) + corner2 * abs(offsets[K1] + corner2 * offsets[K2]))

    def _is_at_file(self, term: int, offsets: list[float]) -> bool:
        """Whether the camera file's value of that term is as good as the learnt one."""
        miss = offsets[term] - _offsets_between(self.camera, self.file_camera)[term]
        return miss * miss <= _SIGNIFICANT**2 * self._learner.evidence.term_covariance(term, term)

    def _is_at_file_lens(self, offsets: list[float]) -> bool:
        return all(self._is_at_file(term, offsets) for term in (FOCAL, K1, K2))

    def _move(self, offsets: list[float], axis_sigma_px: float) -> bool:
        try:
            camera = changed(shifted(self.camera, offsets), axis_sigma_px=axis_sigma_px)
        except InputError:
            return False
        from_file_px = math.dist(camera.axis, self.file_camera.axis)
        if from_file_px > optics.axis_reach_px(self.file_camera):
            return False
        learnt = self._learner.offsets(self._time_s)
        is_back = from_file_px <= _SIGNIFICANT * axis_sigma_px and self._is_at_file_lens(learnt)
        if is_back and self.camera is not self.file_camera and self._is_nearer_file(camera):
            self._change_to(self.file_camera)
            self._announce(events.CALIBRATION_DROPPED())
        else:
            self._change_to(camera)
            self._announce_camera()
        return True

    def _is_nearer_file(self, camera: Camera) -> bool:
        """Whether `camera` is nearer to the camera file's model than to the model in use."""
        step, rest = _offsets_between(self.camera, camera), _offsets_between(camera, self.file_camera)
        step_px, rest_px = (self._corner_shift_px(one) + math.hypot(one[AXIS_X], one[AXIS_Y]) for one in (step, rest))
        return rest_px < step_px

    def _change_to(self, camera: Camera) -> None:
        offsets = _offsets_between(self.camera, camera)
        sigmas = [] if camera is self.file_camera else self._learner.term_sigmas()
        self._plain.move_origin(offsets, sigmas)
        self._weighed.move_origin(offsets, sigmas)
        if offsets[AXIS_X] or offsets[AXIS_Y]:
            x, y = self.axis_move_px or (0.0, 0.0)
            self.axis_move_px = x + offsets[AXIS_X], y + offsets[AXIS_Y]
        self._use(camera)

    def _use(self, camera: Camera) -> None:
        self.camera, self._needs_review = camera, False
        _, x, y, _, _ = _offsets_between(camera, self.file_camera)
        self._file_axis_px = (x, y) if x or y else None
        self._note_axis_error()

    def _note_axis_error(self) -> None:
        """A shift that was measured as a step may hold a knock too, until the star pattern has borne it out."""
        (xx, _, yy), shift_px = self._learner.axis.covariance_px2, self._learner.axis.shift_px
        moved_px = math.hypot(*self._file_axis_px or (0.0, 0.0))
        unproven_px2 = min((_KNOCKED * moved_px) ** 2, max(xx, yy) + math.hypot(*shift_px) ** 2 / 2)
        variance = max(self.camera.axis_sigma_px**2, unproven_px2) / self.camera.focal_length_px**2
        # A rough lens also has a mean error and a roll, which leave no residual. Each is taken to move the stars as
        # much as a linear term of the field does, and the mean square of that is a third of the term's own.
        rough_px2 = self._learner.roughness_px**2
        variance += rough_px2 / 3 / self.camera.focal_length_px**2
        self._axis_error = Covariance(variance, 0, 0, variance, 0, rough_px2 / (self.camera.width / 2) ** 2)

    def _announce_camera(self) -> None:
        (x, y), focal_px = self.camera.axis, self.camera.focal_length_px
        self._announce(events.CALIBRATION_CHANGED(focal_px=focal_px, x=x, y=y, noise_px=self.noise_px))


def _offsets_between(camera: Camera, other: Camera) -> list[float]:
    """Return the offsets from `camera` to `other`: log focal length, axis x, axis y, k1 and k2."""
    pairs = zip((*camera.axis, *camera.distortion[:2]), (*other.axis, *other.distortion[:2]), strict=True)
    return [math.log(other.focal_length_px / camera.focal_length_px), *(theirs - ours for ours, theirs in pairs)]
