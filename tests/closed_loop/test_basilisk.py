"""The adapter against Basilisk's own kinematics and dynamics. `make closed-loop` runs these."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from Basilisk.utilities import RigidBodyKinematics

from flightsw.optics import rotation
from hil.camera.emulated import mrp_of_quaternion, quaternion_of_mrp
from hil.closed_loop.flight import Flight
from hil.closed_loop.mission import draw_mission


@pytest.mark.parametrize("mrp", [(0.1, 0.2, -0.3), (-0.9, 0.5, 0.7)])
def test_the_body_quaternion_is_the_transpose_of_basilisks_direction_cosines(mrp):
    inertial_to_body = RigidBodyKinematics.MRP2C(mrp)
    assert rotation.matrix_of(quaternion_of_mrp(mrp)) == pytest.approx(inertial_to_body.T)
    assert mrp_of_quaternion(quaternion_of_mrp(mrp)) == pytest.approx(RigidBodyKinematics.C2MRP(inertial_to_body))


def test_the_example_gives_basilisks_own_attitude_and_rate():
    """The rate comes only from how the stars move, so a wrong sign in the attitude would turn it round."""
    script = runpy.run_path(Path(__file__).parents[2] / "examples/basilisk_navigation.py")
    known, true = script["tracker"].attOutMsg.read(), script["craft"].scStateOutMsg.read()
    assert script["tracker"].report.valid
    assert known.sigma_BN == pytest.approx(true.sigma_BN, abs=3e-5)
    assert known.omega_BN_B == pytest.approx(true.omega_BN_B, abs=1e-4)


def test_the_controller_has_nothing_but_the_tracker(monkeypatch):
    monkeypatch.setattr("hil.camera.emulated.EmulatedCamera.spots", lambda *_: np.empty((0, 3)))
    samples = Flight(draw_mission(1, 5), on_truth=False).fly(15)
    assert {sample.phase for sample in samples} == {"blind"} and samples[-1].rate_deg_s > 3
