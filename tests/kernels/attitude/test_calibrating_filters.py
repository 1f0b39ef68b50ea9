"""The gyro's filter and the heads' alignment filter, against known truths and plain least squares."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ORION, as_matrix

from flightsw_ext.attitude.alignment import AlignmentFilter
from flightsw_ext.attitude.estimate import Estimate, isotropic
from flightsw_ext.attitude.gyro_filter import GyroFilter


def swaying(time_s):
    return ORION * Rotation.from_rotvec(0.1 * np.sin(np.multiply.outer(time_s, [0.31, 0.53, 0.83])))


@pytest.mark.parametrize("seed", range(3))
def test_a_gyros_bias_matrix_and_delay_are_found_and_it_then_coasts_honestly(seed):
    rng, times_s = np.random.default_rng(seed), np.arange(7000) / 100
    bias, matrix, delay_s = rng.normal(0, 0.01, 3), rng.normal(0, 0.015, (3, 3)), rng.uniform(0, 0.04)
    rates = (swaying(times_s - delay_s - 1e-4).inv() * swaying(times_s - delay_s + 1e-4)).as_rotvec() / 2e-4
    readings = np.linalg.solve(np.eye(3) + matrix, rates.T).T + bias + rng.normal(0, 2e-4, rates.shape)
    fixes = (swaying(times_s) * Rotation.from_rotvec(rng.normal(0, 1e-5, rates.shape))).as_quat()
    gyro = GyroFilter(0.02, 5.5)
    gyro.angle_density = 2e-4**2 / 100
    gyro.forget_calibration(0.03, 0.02, 0.03)
    gyro.begin(readings[0])
    gyro.seat(0, Estimate(fixes[0], isotropic(1e-10)))
    for sample in range(1, len(times_s)):
        gyro.integrate(0.01, readings[sample])
        if sample % 10 == 0 and times_s[sample] < 60:
            gyro.update(0, Estimate(fixes[sample], isotropic(1e-10)))
    assert gyro.bias() == pytest.approx(bias, abs=2e-5)
    assert np.array(gyro.matrix_error()) == pytest.approx(matrix, abs=1e-3)
    assert gyro.delay_s == pytest.approx(delay_s, abs=1e-3)
    coasted = gyro.predicted(0)
    error = (swaying(times_s[-1]).inv() * Rotation.from_quat(coasted.quaternion())).as_rotvec()
    assert coasted.covariance.chi2(error) < 20
    assert coasted.covariance.largest_sigma() < 2e-4


def test_the_alignment_is_the_least_squares_solution():
    rng, alignment = np.random.default_rng(0), AlignmentFilter(3)
    for head in range(3):
        alignment.start_mounting(head, (0, 0, 0, 1), 1e-4 * bool(head), 0)
        alignment.start_clock(head, 0.01 * bool(head))
    truth = np.r_[np.zeros((1, 4)), rng.normal(0, [1e-4, 1e-4, 1e-4, 0.01], (2, 4))]
    information, gradient = np.diag([1e8, 1e8, 1e8, 1e4] * 2), np.zeros(8)

    def learnt():
        turns = Rotation.from_quat([alignment.mounting(head) for head in range(3)]).as_rotvec()
        return np.c_[turns, [alignment.time_offset_s(head) for head in range(3)]]

    for _ in range(30):
        (head, other), rate = rng.permutation(3)[:2], rng.normal(0, 0.01, 3)
        slopes = np.kron(np.eye(3)[head] - np.eye(3)[other], np.c_[np.eye(3), rate])
        measured = slopes @ truth.ravel() + rng.normal(0, 1e-5, 3)
        alignment.update(head, other, rate, measured - slopes @ learnt().ravel(), isotropic(1e-10))
        information += slopes[:, 4:].T @ slopes[:, 4:] / 1e-10
        gradient += slopes[:, 4:].T @ measured / 1e-10
    covariance = np.linalg.inv(information)
    assert learnt()[1:].ravel() == pytest.approx(covariance @ gradient, abs=1e-6, rel=1e-3)
    assert as_matrix(alignment.mounting_covariance(2)) == pytest.approx(covariance[4:7, 4:7], rel=1e-6, abs=1e-20)
    assert alignment.clock_variance(1) == pytest.approx(covariance[3, 3])
