import numpy as np
import pytest
from flights import events, frames
from scipy.spatial.transform import Rotation
from support import CAMERA, ORION, error_arcsec, scene

from flightsw import Tracker
from flightsw.optics.camera import changed

MOUNTING = Rotation.from_euler("zyx", [35, -70, 110], degrees=True)
AXIS = np.array([0.8, -0.5, 0.33])


def slews(time_s):
    """The angle turned, and the rate: from 0.06 to 2 degrees a second and back, every eight seconds from the second."""
    phase = max(time_s - 2, 0) * np.pi / 4
    return np.radians(0.06 * time_s + (phase - np.sin(phase)) * 4 / np.pi), np.radians(1.06 - np.cos(phase))


def tumble(time_s):
    return np.radians(2) * time_s, np.radians(2)


def fly_with(reading, seconds, motion=slews, clock=lambda time_s: time_s, seed=0):
    tracker = Tracker(changed(CAMERA, mounting_quaternion=tuple(MOUNTING.as_quat())))
    rng, reports = np.random.default_rng(seed), []
    for time_s in frames(0, seconds):
        for sample_s in (time_s - 0.05, time_s):
            rate = MOUNTING.apply(AXIS * motion(sample_s)[1])
            tracker.gyro(clock(sample_s), reading(sample_s, rate) + rng.normal(0, 1e-4, 3))
        attitude = ORION * Rotation.from_rotvec(AXIS * motion(time_s)[0])
        reports.append(report := tracker.step(time_s, scene(attitude, rng)[0]))
        if report.valid:
            assert (abs(error_arcsec(attitude, report.quaternion)) < 6 * np.array(report.sigma_arcsec)).all()
    assert sum(report.valid for report in reports) > 0.95 * len(reports)
    return reports, [str(event) for event in events(reports, "gyro")]


FAULTS = {
    "reversed": lambda rate: -rate,
    "x and y axes seem swapped": lambda rate: rate[[1, 0, 2]],
    "degrees": np.degrees,
    "saturated": lambda rate: rate.clip(-0.005, 0.005),
    "stuck": lambda rate: 0 * rate,
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_gyro_is_rejected_with_its_cause_and_taken_back_when_it_is_sound(cause):
    reports, said = fly_with(lambda time_s, rate: FAULTS[cause](rate) if time_s < 7 else rate, 14)
    assert said[1].startswith("gyro: rejected")
    assert cause in said[1]
    assert [text.split()[1] for text in said] == ["samples", "rejected:", "taken", "samples"]
    assert reports[69].gyro_bias_rad_s is None
    assert reports[-1].gyro_bias_rad_s == pytest.approx((0, 0, 0), abs=1e-4)


@pytest.mark.parametrize("cause", ["reversed", "x and y axes seem swapped", "degrees", "stuck"])
def test_at_a_steady_rate_a_known_fault_is_not_taken_for_a_bias(cause):
    said = fly_with(lambda _, rate: FAULTS[cause](rate), 6, tumble)[1]
    assert said[-1].startswith("gyro: rejected")
    assert cause in said[-1]


@pytest.mark.parametrize("offset_s", [1.8e9, -50])
def test_a_gyro_on_another_clock_is_rejected(offset_s):
    (said,) = fly_with(lambda _, rate: rate, 3, clock=lambda time_s: time_s + offset_s)[1]
    assert said == f"gyro: rejected: it seems to be on another clock, {offset_s:+g} s from the camera's"


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("motion", [slews, tumble])
def test_a_cheap_but_sound_gyro_is_kept(motion, seed):
    rng = np.random.default_rng(seed)
    sensitivity, bias = np.eye(3) + rng.normal(0, 0.015, (3, 3)), rng.normal(0, np.radians(0.7), 3)
    reports, said = fly_with(lambda _, rate: sensitivity @ rate + bias + rng.normal(0, 5e-4, 3), 12, motion, seed=seed)
    assert said == ["gyro: samples in use"]
    assert reports[-1].gyro_bias_rad_s is not None
