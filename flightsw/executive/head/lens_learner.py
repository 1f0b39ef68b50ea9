"""Learning the lens, and the sizes of its errors, from the residuals of the frames that have been verified.

A star's error has three parts. White noise is new in each frame. Each star has a lasting error of its own, from its
colour, a blend or the catalogue. And a smooth field over the sensor holds what no lens model does. The size of each
part is learnt here, along with the focal length, its drift and the distortion. The axis is measured too, but never
applied: integrity decides whether it has moved.

Frames are taken in blocks. After a change the blocks start at one frame and double, so that the estimate is quick at
first and cheap later.
"""

import math

from flightsw.executive.records import AxisEstimate
from flightsw.optics.camera import Camera
from flightsw.solving import optics
from flightsw.solving.noise import RunningVariance
from flightsw_ext.match.lens_evidence import LensEvidence
from flightsw_ext.match.residuals import FrameResiduals, LensTest
from flightsw_ext.match.verifier import Verifier, variance_factor

FOCAL, AXIS_X, AXIS_Y, K1, K2, DRIFT = range(6)

_LONGEST_BLOCK = 32  # frames, over which white noise falls to a sixth
_SIZES_MEMORY = 300  # degrees of freedom for the sizes of the errors: about ten blocks
_LEAST_FORGETTING = 0.02  # of the evidence in each block, so that no mistake lasts for ever
_CHANGE_CHI2 = 30  # of one frame against what was learnt; by chance, once in three million frames
_OUTLIER_CHI2 = 10  # of one star's mean residual; by chance, one star in 150
_FREEING_LOG_ODDS = 7  # for freeing more of the lens's terms: a thousand to one
_SHIFT_LOG_ODDS = 14  # against a shift of the axis that nothing has announced: a million to one
_ROUGHNESS_STEPS = range(-8, 3)  # powers of two of the camera file's noise, each as likely as the others
_FOCAL_SIGMA = 1e-4  # of a calibrated lens: aluminium expands by that over four degrees
_FOCAL_WALK = 1e-5  # in a second: a tenth of that
_DISTORTION_SIGMA_PX = 0.2  # at the corner of a calibrated lens
_DRIFT_S = 100  # the time in which a warming lens changes its pace


class LensLearner:
    """Learns from one kind of spot: plain, or with covariances. The white variance is in each frame's `unit`."""

    def __init__(self, camera: Camera, white: float, lasting_px2: float) -> None:
        self.evidence = LensEvidence()
        self.white, self._lasting = RunningVariance(white, _SIZES_MEMORY), RunningVariance(lasting_px2, _SIZES_MEMORY)
        self.lasting_px2 = lasting_px2
        self.axis = AxisEstimate((0.0, 0.0), (camera.width**2, 0.0, camera.width**2), 0.0)
        self._focal, self._focal_variance = 0.0, _FOCAL_SIGMA**2
        self.is_new = True  # it has reviewed no frame since the last change
        self._levels_px = [optics.fixed(camera).sigma_px * 2.0**step for step in _ROUGHNESS_STEPS]
        self._level_scores = [RunningVariance(0.0, _SIZES_MEMORY) for _ in self._levels_px]
        self.roughness_px = self._levels_px[0]
        self._block_frames, self._began_s, self._middle_s = 1, 0.0, 0.0
        self._free_sigmas = [*optics.rough(camera).prior_sigmas, _FOCAL_WALK]
        self._shock_sigma_px = self._free_sigmas[AXIS_X]
        self._free_sigmas[AXIS_X] = self._free_sigmas[AXIS_Y] = camera.width  # so that this is a plain measurement
        corner = math.hypot(camera.width, camera.height) / 2 / camera.focal_length_px
        k1_sigma = _DISTORTION_SIGMA_PX / camera.focal_length_px / corner**3
        self._calibrated_sigmas = [_FOCAL_SIGMA, 0.0, 0.0, k1_sigma, k1_sigma / corner**2 / 2, _FOCAL_WALK]
        self._settled_sigmas = self._calibrated_sigmas  # of the camera in use
        self._prior_sigmas = self._calibrated_sigmas  # of the latest solution

    @property
    def is_due(self) -> bool:
        return self.evidence.frames >= self._block_frames

    def test(self, frame: FrameResiduals, unit: float) -> LensTest:
        """Compare a frame with what has been learnt. If its own residuals are worse, they set the size of the noise."""
        white = self.white.variance / unit
        frame.compare(self.evidence, white, self.lasting_px2)
        factor = max(variance_factor(frame.free_misfit, max(2 * frame.count - 6, 0)), 1.0)
        return frame.lens_test(self.evidence, factor * white, factor * self.lasting_px2, self.roughness_px**2)

    def focal_step(self, test: LensTest) -> float:
        """Return the fraction by which the frame shows the focal length to have changed, or 0 if not significant."""
        step = test.focal - self._focal
        return step if step * step > _CHANGE_CHI2 * (test.focal_variance + self._focal_variance) else 0.0

    def refutes_axis(self, test: LensTest) -> bool:
        return test.axis_chi2(*self.axis.shift_px) > _CHANGE_CHI2

    def forget(self) -> None:
        """The lens or the noise has changed. The sizes of the lasting errors are kept."""
        self.evidence.forget()
        self.evidence.clear_block()
        self._block_frames, self.is_new = 1, True

    def add(self, frame: FrameResiduals, unit: float, time_s: float) -> None:
        if not self.evidence.frames:
            self._began_s = time_s
        self.evidence.add_frame(frame, unit)

    def review(self, verifier: Verifier, time_s: float, renewed: float) -> None:
        """Close the block. `renewed` is the share of the stars' lasting errors that is new since the last block."""
        evidence, middle_s = self.evidence, (self._began_s + time_s) / 2
        chi2, freedom = evidence.scatter()
        if freedom:
            self.white.learn(chi2 / freedom, freedom)
        white, lasting_px2 = self.white.variance, self.lasting_px2
        averaged_px2 = white * evidence.mean_variance()
        # Errors that this block shares with the last must not count twice, so that much of the old evidence goes.
        shared = lasting_px2 / (lasting_px2 + averaged_px2) * (1 - renewed)
        self._let_time_pass(middle_s - self._middle_s)
        evidence.add_block(1 - max(shared, _LEAST_FORGETTING), white, lasting_px2)
        self._learn_sizes(averaged_px2)
        evidence.mark_outliers(verifier, white, self.lasting_px2, _OUTLIER_CHI2)
        self._solve()
        evidence.clear_block()
        self._block_frames, self._middle_s = min(2 * self._block_frames, _LONGEST_BLOCK), middle_s
        self.is_new = False

    def offsets(self, time_s: float) -> list[float]:
        """Return the true lens less the one in use, at that time: log focal length, a zero axis shift, k1 and k2."""
        *offsets, drift = self.evidence.terms()
        offsets[FOCAL] += drift * min(2 * (time_s - self._middle_s), _DRIFT_S)  # to the middle of the next block
        if self.evidence.term_covariance(K1, K1) > self._prior_sigmas[K1] ** 2 / 2:
            offsets[K1] = offsets[K2] = 0.0  # the stars have not measured it, and would pass a drift of focus on to it
        return offsets

    def term_sigmas(self) -> list[float]:
        return [math.sqrt(self.evidence.term_covariance(term, term)) for term in range(DRIFT + 1)]

    def move_origin(self, offsets: list[float], sigmas: list[float]) -> None:
        """The camera in use has taken up these offsets, known to those sigmas. The file's camera has no sigmas."""
        earlier, self._settled_sigmas = self._settled_sigmas, self._calibrated_sigmas.copy()
        for term in (FOCAL, K1, K2) if sigmas else ():
            # The evidence that gave the sigma will be counted again, hence the root of two. Only a freed term can
            # come out less certain than it was.
            sigma = min(math.sqrt(2) * sigmas[term], max(sigmas[term], earlier[term]))
            self._settled_sigmas[term] = max(sigma, self._calibrated_sigmas[term])
        self.evidence.move_origin(offsets)
        self._solve()
        x, y = self.axis.shift_px
        self.axis = _axis_estimate(x - offsets[AXIS_X], y - offsets[AXIS_Y], self.axis.covariance_px2)

    def _let_time_pass(self, seconds: float) -> None:
        if seconds <= 0:
            return
        self.evidence.drift(min(seconds, _DRIFT_S))
        self.evidence.loosen(FOCAL, _FOCAL_WALK**2 * seconds)
        self.evidence.loosen(DRIFT, _FOCAL_WALK**2 * seconds / _DRIFT_S)
        self.evidence.loosen(K1, (self._calibrated_sigmas[K1] * _FOCAL_WALK / _FOCAL_SIGMA) ** 2 * seconds)

    def _learn_sizes(self, averaged_px2: float) -> None:
        """Estimate the roughness, the lasting variance and the axis.

        Every term of the lens is free, so that a changed lens passes neither for roughness nor for noise.
        """
        evidence, free = self.evidence, self._free_sigmas
        evidence.solve(free, self.roughness_px)
        freedom = evidence.lasting_in_block(self.white.variance, self.lasting_px2)[1]
        for level_px, score in zip(self._levels_px, self._level_scores, strict=True):
            score.learn(evidence.log_likelihood(free, level_px), freedom * self._block_frames)
        best = max(score.variance for score in self._level_scores)
        weights = [math.exp(score.variance - best) for score in self._level_scores]
        squares = sum(weight * level_px**2 for weight, level_px in zip(weights, self._levels_px, strict=True))
        self.roughness_px = math.sqrt(squares / sum(weights))
        evidence.solve(free, self.roughness_px)
        excess_px2, freedom = evidence.lasting_in_block(self.white.variance, self.lasting_px2)
        self._lasting.learn(excess_px2, freedom * self._block_frames / _LONGEST_BLOCK)
        # One standard error is added, since the measured lasting variance may be too low.
        standard_error_px2 = averaged_px2 * math.sqrt(2 / self._lasting.freedom)
        self.lasting_px2 = max(self._lasting.variance, 0.0) + standard_error_px2
        terms, covariance = evidence.terms(), evidence.term_covariance
        spread = covariance(AXIS_X, AXIS_X), covariance(AXIS_X, AXIS_Y), covariance(AXIS_Y, AXIS_Y)
        self.axis = _axis_estimate(terms[AXIS_X], terms[AXIS_Y], spread)

    def _solve(self) -> None:
        """Free the focal length, and then the distortion, only if the evidence clearly asks for it."""
        settled, free = self._settled_sigmas, self._free_sigmas
        hypotheses = [settled, [free[FOCAL], *settled[AXIS_X:]], [free[FOCAL], 0.0, 0.0, *free[K1:]]]

        def log_odds(number: int) -> float:
            """Score a hypothesis with the axis held or freed, so that a shift is not taken for another term."""
            held, shifted = hypotheses[number], hypotheses[number].copy()
            shifted[AXIS_X] = shifted[AXIS_Y] = self._shock_sigma_px
            with_axis_held = self.evidence.log_likelihood(held, self.roughness_px)
            with_axis_freed = self.evidence.log_likelihood(shifted, self.roughness_px) - _SHIFT_LOG_ODDS
            return max(with_axis_held, with_axis_freed) - number * _FREEING_LOG_ODDS

        self._prior_sigmas = hypotheses[max(range(len(hypotheses)), key=log_odds)]
        self.evidence.solve(self._prior_sigmas, self.roughness_px)
        self._focal, self._focal_variance = self.evidence.terms()[FOCAL], self.evidence.term_covariance(FOCAL, FOCAL)


def _axis_estimate(x: float, y: float, covariance: tuple[float, float, float]) -> AxisEstimate:
    xx, xy, yy = covariance
    return AxisEstimate((x, y), covariance, (yy * x * x - 2 * xy * x * y + xx * y * y) / (xx * yy - xy * xy))
