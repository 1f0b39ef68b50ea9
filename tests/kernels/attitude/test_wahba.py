import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import attitudes, error_arcsec

from flightsw_ext.attitude.wahba import attitude

METHODS = ["quest", "q-method", "triad"]
HALF_TURNS = [
    Rotation.from_rotvec(np.pi * axis / np.linalg.norm(axis)) for axis in [*np.eye(3), np.ones(3), np.array([1, -1, 0])]
]


def observe(truth, rng, count, spread, noise):
    rays = np.c_[rng.uniform(-spread, spread, (count, 2)), np.ones(count)]
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    noisy = rays + rng.normal(0, 1, rays.shape) * np.reshape(noise, (-1, 1))
    return noisy / np.linalg.norm(noisy, axis=1, keepdims=True), truth.apply(rays)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("count", "spread"), [(12, 0.2), (3, 0.03), (3, 0.002)])
def test_agrees_with_scipy(method, count, spread):
    rng = np.random.default_rng(count)
    for truth in [*attitudes(50, rng), *HALF_TURNS, Rotation.identity()]:
        sigmas = rng.uniform(1e-5, 5e-5, count)
        rays, stars = observe(truth, rng, count, spread, sigmas)
        used = (stars[:2], rays[:2]) if method == "triad" else (stars, rays, sigmas**-2)
        assert (
            abs(error_arcsec(Rotation.align_vectors(*used)[0], attitude(method, rays, stars, sigmas)[0])).max() < 0.01
        )


@pytest.mark.parametrize("method", METHODS)
def test_covariance_matches_the_scatter(method):
    rng = np.random.default_rng(3)
    scores = []
    for truth in attitudes(500, rng):
        quaternion, covariance = attitude(method, *observe(truth, rng, 6, 0.2, 3e-5), 3e-5)
        error = (truth.inv() * Rotation.from_quat(quaternion)).as_rotvec()
        scores.append(error @ np.linalg.solve(covariance, error))
    assert np.mean(scores) == pytest.approx(3, abs=0.35)


@pytest.mark.parametrize("rays", [[[0, 0, 1]], [[0, 0, 1], [0, 0, 1]]])
def test_refuses_what_fixes_no_attitude(rays):
    with pytest.raises(ValueError, match=r"two or more|parallel"):
        attitude("quest", rays, rays, 1e-4)
