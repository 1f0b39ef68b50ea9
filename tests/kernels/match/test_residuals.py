"""What residuals say of the lens, against cameras whose faults are known."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from scipy.stats import norm, t
from support import ARCSEC, CAMERA, FOCAL, NOISE, ORION, error_arcsec, scene

from flightsw.solving.ladder import Ladder, SearchLimits, rungs_for
from flightsw.solving.noise import bound_in_sigmas
from flightsw.solving.tables import tables_for
from flightsw_ext.match.lens_evidence import LensEvidence
from flightsw_ext.match.residuals import FrameResiduals


@pytest.fixture(scope="module")
def measured():
    ladder = Ladder(tables_for(CAMERA, "auto"), CAMERA, rungs_for(CAMERA, "auto"), SearchLimits(1e-5, 1, False))

    def measure(spots, lens):
        ladder.verifier.load(spots)
        assert ladder.climb(free=False)
        frame = FrameResiduals()
        frame.measure(ladder.verifier)
        frame.compare(lens, 1, 0)
        return frame

    return measure


def test_one_frame_measures_the_focal_length_and_axis_with_honest_sigmas(measured):
    rng, lens, chi2s, focal_sigmas = np.random.default_rng(0), LensEvidence(), [], []
    for _ in range(300):
        test = measured(scene(ORION, rng, focal=FOCAL * 1.0001, axis=(2, -1))[0], lens).lens_test(lens, 1, 0, 0)
        chi2s.append(test.axis_chi2(2, -1))
        focal_sigmas.append((test.focal - 1e-4) / test.focal_variance**0.5)
    assert np.mean(chi2s) == pytest.approx(2, abs=0.35)
    assert (np.mean(focal_sigmas), np.std(focal_sigmas)) == pytest.approx((0, 1), abs=0.2)


def test_the_turn_of_a_shift_is_the_error_that_it_gives(measured):
    lens = LensEvidence()
    spots = scene(ORION, np.random.default_rng(0), noise=0)[0]
    sound = Rotation.from_quat(measured(spots, lens).attitude_given(lens, 1, True).quaternion())
    frame = measured(np.add(spots, (2, -1, 0)), lens)
    error = error_arcsec(sound, frame.attitude_given(lens, 1, True).quaternion()) * ARCSEC
    test = frame.lens_test(lens, 1, 0, 0)
    assert test.turn_of(2, -1) == pytest.approx(error, abs=2e-6)
    assert test.shift_of(error) == pytest.approx((2, -1), abs=0.01)


def test_many_frames_give_the_lens_and_the_white_noise(measured):
    rng, lens = np.random.default_rng(1), LensEvidence()
    for block in range(10):
        attitude = ORION * Rotation.from_rotvec([0.05 * block, 0, 0])
        for _ in range(20):
            spots = scene(attitude, rng, focal=FOCAL * 0.9999, k1=0.004, noise=0.5 * NOISE)[0]
            lens.add_frame(measured(spots, lens), NOISE**2)
        chi2, freedom = lens.scatter()
        assert chi2 / freedom == pytest.approx(NOISE**2 / 4, rel=0.2)
        lens.add_block(1, NOISE**2 / 4, 0)
        lens.clear_block()
    priors, held = [0.01, 10, 10, 0.1, 0, 0], [0.01, 10, 10, 0, 0, 0]
    lens.solve(priors, 0)
    for term, value in enumerate([-1e-4, 0, 0, 0.004]):
        assert abs(lens.terms()[term] - value) < 4 * lens.term_covariance(term, term) ** 0.5
    assert lens.term_covariance(3, 3) < 4e-4**2
    assert lens.log_likelihood(priors, 0) > lens.log_likelihood(held, 0) + 20


@pytest.mark.parametrize("freedom", [6, 10, 30, 200])
def test_the_bound_in_sigmas_is_a_little_over_students_quantile(freedom):
    assert 1 <= bound_in_sigmas(5.2, freedom) / t.isf(norm.sf(5.2), freedom) < 1.25
