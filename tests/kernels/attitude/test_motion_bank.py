"""The bank of motion models against a textbook interacting multiple model filter in NumPy."""

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal
from support import ORION, as_covariance, as_matrix

from flightsw_ext.attitude.estimate import Estimate, isotropic
from flightsw_ext.attitude.motion_bank import MODEL_COUNT, MotionBank

MODELS = [(10.0 ** (-14 + n), 0.0, 1 + 30 * (n % 2)) for n in range(6)]
MODELS += [(1e-14, 10.0 ** (-12 + n / 2), 1 + 30 * (n % 2)) for n in range(MODEL_COUNT - 6)]
SWITCHING, NOISE = 0.02, np.array([[4, 1, -2], [1, 3, 0], [-2, 0, 50]]) * 1e-11


def started(rate_variance):
    bank = MotionBank()
    bank.configure(MODELS, SWITCHING)
    bank.start(Estimate(ORION.as_quat(), as_covariance(NOISE)), (0, 0, 0), rate_variance)
    return bank


def discrete(seconds, rate_density, acceleration_density, roll_factor):
    """The transition and the process noise, by van Loan's method."""
    accelerates = acceleration_density > 0
    dynamics = np.diag([1.0, accelerates], 1)
    scale = rate_density + acceleration_density
    density = np.diag([0, rate_density, acceleration_density]) / scale
    both = expm(seconds * np.block([[-dynamics, density], [np.zeros((3, 3)), dynamics.T]]))
    transition = both[3:, 3:].T
    noise = scale * transition @ both[:3, 3:]
    return np.kron(transition @ np.diag([1, 1, accelerates]), np.eye(3)), np.kron(noise, np.diag([1, 1, roll_factor]))


def mixture(weights, states, covariances):
    mean = weights @ states
    apart = states - mean
    return mean, np.einsum("m,mij->ij", weights, covariances + apart[:, :, None] * apart[:, None, :])


def test_every_cycle_equals_the_textbook_filters():
    """The turns are so small that they add like vectors."""
    rng, bank, count = np.random.default_rng(0), started(1e-8), MODEL_COUNT + 1
    start = np.zeros((9, 9))
    start[:3, :3], start[3:6, 3:6] = NOISE, 1e-8 * np.eye(3)
    states, covariances, weights = np.zeros((count, 9)), np.array([start] * count), np.eye(count)[0]
    switches, time_s, mean = (1 - SWITCHING) * np.eye(count) + SWITCHING / count, 0.0, np.zeros(9)
    for seconds in rng.uniform(0.05, 0.3, 40):
        time_s += seconds
        fix = max(time_s - 3, 0) ** 2 * np.array([2e-5, -1e-5, 0]) + rng.multivariate_normal([0, 0, 0], NOISE)
        miss = fix - mean[:3] - seconds * mean[3:6]
        entering = switches * weights
        mixed, weights = [mixture(row / row.sum(), states, covariances) for row in entering], entering.sum(axis=1)
        for model, densities in enumerate([*MODELS, (3 * miss @ miss / seconds**3, 0.0, 1)]):
            transition, noise = discrete(seconds, *densities)
            state, covariance = transition @ mixed[model][0], transition @ mixed[model][1] @ transition.T + noise
            weights[model] *= multivariate_normal(state[:3], covariance[:3, :3] + NOISE).pdf(fix)
            gain = covariance[:, :3] @ np.linalg.inv(covariance[:3, :3] + NOISE)
            states[model], covariances[model] = state + gain @ (fix - state[:3]), covariance - gain @ covariance[:3]
        measured = Estimate((ORION * Rotation.from_rotvec(fix)).as_quat(), as_covariance(NOISE))
        assert bank.update(seconds, measured) == pytest.approx(np.log(weights.sum() * (2 * np.pi) ** 1.5), abs=0.01)
        weights /= weights.sum()
        mean, covariance = mixture(weights, states, covariances)
        assert bank.probabilities() == pytest.approx(weights, abs=2e-3)
        turn = (ORION.inv() * Rotation.from_quat(bank.estimate().quaternion())).as_rotvec()
        assert turn == pytest.approx(mean[:3], abs=2e-8)
        assert bank.rate(0) == pytest.approx(mean[3:6], abs=5e-8)
        assert as_matrix(bank.estimate().covariance) == pytest.approx(covariance[:3, :3], rel=0.01, abs=1e-13)
    assert sum(bank.probabilities()[6:]) > 0.5, "the steady acceleration went unnoticed"


def test_a_steady_spin_is_predicted_through_large_turns():
    bank, rate = started(1.0), np.radians([12, -20, 7])
    for step in range(1, 30):
        bank.update(0.5, Estimate((ORION * Rotation.from_rotvec(rate * step / 2)).as_quat(), isotropic(1e-10)))
    expected = ORION * Rotation.from_rotvec(rate * (step / 2 + 4))
    assert (expected.inv() * Rotation.from_quat(bank.predicted(4, 0.5).quaternion())).magnitude() < 1e-6


def test_the_covariance_stays_positive_through_wild_steps_and_sigmas():
    rng, bank = np.random.default_rng(0), started(1e-3)
    for _ in range(3000):
        sigma = 10 ** rng.uniform(-6, -2)
        fix = Estimate((ORION * Rotation.from_rotvec(rng.normal(0, sigma, 3))).as_quat(), isotropic(sigma**2))
        bank.update(10 ** rng.uniform(-4, 1), fix)
        assert np.linalg.eigvalsh(as_matrix(bank.estimate().covariance)).min() > 0
        assert np.linalg.eigvalsh(as_matrix(bank.rate_covariance(0, 0))).min() > 0


def test_no_jump_is_too_large_to_follow():
    bank, elsewhere = started(1e-12), ORION * Rotation.from_rotvec([1.0, -0.5, 0.2])
    bank.update(0.1, Estimate(elsewhere.as_quat(), isotropic(1e-10)))
    assert (elsewhere.inv() * Rotation.from_quat(bank.estimate().quaternion())).magnitude() < 1e-6
