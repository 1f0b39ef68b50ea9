import numpy as np
import pytest
from flightsw_ext.attitude.mekf import Mekf
from scipy.linalg import expm
from scipy.spatial.transform import Rotation
from support import ORION, error_arcsec

from flightsw_ext.attitude.estimate import Estimate

SIGMA = 2e-5


def fix(attitude, sigma=SIGMA):
    return Estimate(attitude.as_quat(), sigma)


@pytest.fixture
def mekf():
    mekf = Mekf()
    mekf.smoothing, mekf.gate, mekf.unknown_rate, mekf.noise_floor = True, 40, 0.03, 1e-12
    mekf.restart(fix(ORION))
    return mekf


def test_one_cycle_equals_the_textbook_filter(mekf):
    rate = np.array([0.01, -0.02, 0.005])
    for step in range(1, 4):
        mekf.predict(0.1)
        assert mekf.update(fix(ORION * Rotation.from_rotvec(0.1 * step * rate)))
    x, y, z = mekf.rate()
    dynamics = np.block([[-np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]]), np.eye(3)], [np.zeros((3, 6))]])
    transition = expm(0.1 * dynamics)
    predicted = transition @ mekf.state_covariance() @ transition.T
    predicted += 1e-12 * np.kron([[0.1**3 / 3, 0.1**2 / 2], [0.1**2 / 2, 0.1]], np.eye(3))
    mekf.predict(0.1)
    assert mekf.state_covariance() == pytest.approx(predicted, abs=1e-13)
    gain = predicted[:, :3] @ np.linalg.inv(predicted[:3, :3] + SIGMA**2 * np.eye(3))
    before, innovation = Rotation.from_quat(mekf.estimate().quaternion()), np.array([2e-5, -1e-5, 3e-5])
    assert mekf.update(fix(before * Rotation.from_rotvec(innovation)))
    assert mekf.state_covariance() == pytest.approx(predicted - gain @ predicted[:3], abs=1e-13)
    assert np.subtract(mekf.rate(), (x, y, z)) == pytest.approx(gain[3:] @ innovation, abs=1e-9)
    assert (
        abs(error_arcsec(before * Rotation.from_rotvec(gain[:3] @ innovation), mekf.estimate().quaternion())).max()
        < 1e-3
    )


def test_covariance_stays_positive_through_wild_steps_and_sigmas(mekf):
    rng = np.random.default_rng(0)
    for _ in range(3000):
        mekf.predict(10 ** rng.uniform(-4, 1))
        sigma = 10 ** rng.uniform(-6, -2)
        measured = fix(ORION * Rotation.from_rotvec(rng.normal(0, sigma, 3)), sigma)
        if not mekf.update(measured):
            mekf.restart(measured)
        covariance = mekf.state_covariance()
        scale = np.sqrt(covariance.diagonal())
        assert np.array_equal(covariance, covariance.T)
        assert np.linalg.eigvalsh(covariance / np.outer(scale, scale)).min() > 0


def test_gate_refuses_a_jump_and_changes_nothing(mekf):
    before = mekf.state_covariance()
    assert not mekf.update(fix(ORION * Rotation.from_rotvec([0.01, 0, 0])))
    assert np.array_equal(mekf.state_covariance(), before)
    assert abs(error_arcsec(ORION, mekf.estimate().quaternion())).max() < 1e-6
