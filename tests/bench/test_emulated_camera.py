"""The parts of the closed loop that need no Basilisk. tests/closed_loop has the rest."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import CAMERA, attitudes, pointing

from hil.camera.emulated import EmulatedCamera, Emulation, mrp_of_quaternion, quaternion_of_mrp


def test_modified_rodrigues_parameters_are_scipys():
    for attitude in attitudes(10, np.random.default_rng(0)):
        assert mrp_of_quaternion(attitude.as_quat()) == pytest.approx(attitude.as_mrp())
        assert (Rotation.from_quat(quaternion_of_mrp(attitude.as_mrp())) * attitude.inv()).magnitude() < 1e-12


@pytest.mark.parametrize(
    ("ra_deg", "sun_ra_deg", "cause"),
    [(0, 90, None), (90, 180, None), (100, 0, "Earth"), (20, 0, "Sun"), (92, 115, None)],
)
def test_the_earth_and_the_sun_blind_a_camera(ra_deg, sun_ra_deg, cause):
    """The craft is 500 km up, with its zenith at right ascension 0. In the last case the Sun has just set."""
    sun = pointing(sun_ra_deg, 0).apply([0, 0, 1])
    camera = EmulatedCamera(CAMERA, 0, Emulation())
    assert camera.blinded_by(pointing(ra_deg, 0).as_quat(), np.array([6_878_137.0, 0, 0]), sun) == cause
