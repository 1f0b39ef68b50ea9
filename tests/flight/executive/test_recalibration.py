import numpy as np
import pytest
from flights import DRIFT, events, fly, frames, rms, slewing
from scipy.spatial.transform import Rotation
from support import CAMERA, CENTRE, FOCAL, NOISE, ORION, error_arcsec, scene

from flightsw import Mode, Tracker


def test_recalibration_after_a_shock_needs_no_new_tables(tables):
    def shock(time_s):
        return {"focal": FOCAL * (1.02 + 1e-5 * time_s), "axis": (6, -4)} if time_s >= 2 else {}

    tracker = Tracker(CAMERA, tables=tables)
    reports, errors = fly(tracker, frames(0, 25), conditions=shock)
    assert all(report.valid for report in reports)
    assert [event.new_mode for event in events(reports, "mode")][-3:] == [
        Mode.UNCALIBRATED,
        Mode.RECALIBRATE,
        Mode.TRACK,
    ]
    assert reports[-1].focal_length_px == pytest.approx(shock(25)["focal"], rel=1e-4)
    assert reports[-1].axis_px == tracker.camera.axis == pytest.approx((CENTRE + 6, CENTRE - 4), abs=0.5)
    assert (abs(errors) < 3 * np.array([report.sigma_arcsec for report in reports])).mean() > 0.97
    tracker.reset()
    assert fly(tracker, [0], conditions=lambda _: shock(25))[0][0].method == "pyramid"


def test_a_shift_of_the_axis_alone_is_found_though_each_frame_passes_taste():
    reports, errors = fly(Tracker(CAMERA), frames(0, 12), conditions=lambda t: {"axis": (8, -5)} if t >= 2 else {})
    (shift,) = (event for event in events(reports, "calibration") if "shift" in event.cause)
    assert shift.arguments == pytest.approx((8, -5), abs=0.3)
    assert (abs(errors) < 3.5 * np.array([report.sigma_arcsec for report in reports])).all()
    assert (abs(errors[-1]) < 3 * np.array(reports[-1].sigma_arcsec)).all()
    assert abs(errors[-1]).max() < 60


def test_focal_drift_is_followed_on_two_stars():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(8)
    fly(tracker, frames(0, 1))
    for time_s in frames(1, 120):
        spots, hip = scene(ORION * Rotation.from_rotvec(DRIFT), rng, focal=FOCAL * (1 + 3e-5 * time_s))
        report = tracker.step(time_s, spots[np.isin(hip, (27989, 25336))])
        error = error_arcsec(ORION * Rotation.from_rotvec(DRIFT), report.quaternion)
        assert report.valid and (abs(error) < report.protection_arcsec).all()
    # Two stars cannot tell a change of scale from errors of their own, which are taken to be about 2e-4 of it here.
    assert tracker.camera.focal_length_px == pytest.approx(FOCAL * 1.0036, rel=3e-4)


def at_rest_with_fixed_errors(seed, **conditions):
    """Four fifths of the centroid variance is the same in every frame."""
    rng, tracker = np.random.default_rng(seed), Tracker(CAMERA)
    spots = scene(ORION, rng, noise=0.9 * NOISE, **conditions)[0]
    return [tracker.step(time_s, spots + rng.normal(0, 0.45 * NOISE, spots.shape)) for time_s in frames(0, 20)][-1]


@pytest.mark.parametrize("conditions", [{}, {"focal": 1.02 * FOCAL}], ids=["as calibrated", "after recalibrating"])
def test_errors_that_do_not_average_out_stay_in_sigma(conditions):
    reports = [at_rest_with_fixed_errors(seed, **conditions) for seed in range(12)]
    assert all(report.valid for report in reports)
    assert 0.6 < rms([error_arcsec(ORION, report.quaternion) / report.sigma_arcsec for report in reports]) < 1.4


def test_a_sound_camera_is_left_alone():
    tracker = Tracker(CAMERA)
    fly(tracker, frames(0, 30), slewing)
    assert tracker.camera is CAMERA


@pytest.mark.parametrize("conditions", [{"k1": -0.1, "focal": 1.03 * FOCAL}, {"noise": 4 * NOISE}])
def test_it_settles_on_a_camera_file_that_is_only_roughly_right(conditions):
    reports, errors = fly(Tracker(CAMERA), frames(0, 8), conditions=lambda _: conditions)
    assert [report.method for report in reports[-30:]] == ["track"] * 30
    assert abs(errors[-30:]).max() < 400


def corner_of(spots, count):
    return spots[np.hypot(spots[:, 0], spots[:, 1]).argsort()[:count]]


def valid_errors(tracker, attitude, times, spots_at):
    reports = [tracker.step(time_s, spots_at()) for time_s in times]
    return [np.linalg.norm(error_arcsec(attitude, report.quaternion)) for report in reports if report.valid]


@pytest.mark.parametrize(("stars", "axis"), [(5, (0, 0)), (8, (15, 9))])
def test_after_a_shock_a_few_stars_in_a_corner_can_neither_move_the_axis_nor_vouch_for_it(stars, axis):
    tracker, rng, shocked = Tracker(CAMERA), np.random.default_rng(0), {"focal": 2850, "axis": axis}
    assert valid_errors(tracker, ORION, frames(0, 5), lambda: corner_of(scene(ORION, rng, **shocked)[0], stars)) == []
    assert (tracker.mode, tracker.camera.axis) == (Mode.TRACK, (CENTRE, CENTRE))
    assert max(tracker.coast(4.9).sigma_arcsec) > 700
    reports, errors = fly(tracker, frames(5, 12), lambda _: ORION, lambda _: shocked)
    assert tracker.camera.axis == pytest.approx(np.add(axis, CENTRE), abs=1)
    assert reports[-1].valid
    assert abs(errors[-1]).max() < 100


@pytest.mark.parametrize("at_s", [0.55, 0.75, 1.15])
def test_a_second_shock_while_recalibrating_passes_neither_for_noise_nor_for_a_moved_axis(at_s):
    reports, errors = fly(Tracker(CAMERA), frames(0, 5), conditions=lambda t: {"focal": 2700 if t < at_s else 2560})
    assert max(np.hypot(*np.subtract(report.axis_px, CENTRE)) for report in reports) < 3
    assert reports[-1].focal_length_px == pytest.approx(2560, rel=2e-4)
    assert abs(errors[-1]).max() < 150


def test_a_stale_prediction_does_not_outvote_a_loose_fix():
    knocked, rng, errors = ORION * Rotation.from_rotvec(np.radians([0.55, 0, 0])), np.random.default_rng(0), [0]
    for _ in range(10):
        fly(tracker := Tracker(CAMERA), frames(0, 1), lambda _: ORION)
        errors += valid_errors(tracker, knocked, [1], lambda: corner_of(scene(knocked, rng, focal=1.02 * FOCAL)[0], 7))
    assert max(errors) < 1800


def test_when_the_noise_jumps_a_free_fix_does_not_rest_on_the_stars_that_happen_to_agree():
    for seed in range(8):
        reports, _ = fly(
            Tracker(CAMERA), frames(0, 2), conditions=lambda _: {"noise": 4 * NOISE, "focal": 1.02 * FOCAL}, seed=seed
        )
        assert all(report.stars > 0.6 * report.spots for report in reports if report.valid)
        assert reports[-1].method == "track"
