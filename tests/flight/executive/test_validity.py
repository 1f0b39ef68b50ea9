"""Frames that must not be valid, frames that must, and what is said of each."""

from datetime import UTC, datetime

import msgspec
import numpy as np
import pytest
from flights import drifting, events, fly, frames
from scipy.spatial.transform import Rotation
from support import ARCSEC, CAMERA, CENTRE, FOCAL, NOISE, ORION, attitudes, error_arcsec, random_spots, scene

from flightsw import Event, Mode, Reason, Settings, Severity, Solver, Tracker
from flightsw.executive.events import EVENT_TYPES
from flightsw.optics.camera import changed


def in_sigmas(attitude, report):
    covariance = np.array(report.covariance_rad2)[[[0, 1, 2], [1, 3, 4], [2, 4, 5]]]
    error = error_arcsec(attitude, report.quaternion) * ARCSEC
    return np.sqrt(error @ np.linalg.solve(covariance, error))


def test_a_frame_too_weak_alone_is_not_counted_again_after_a_hint():
    rng = np.random.default_rng(0)
    for attitude in attitudes(20, rng):
        spots = scene(attitude, rng)[0]
        alone = Tracker(CAMERA).step(0, spots)
        if alone.stars < 8:
            continue
        tracker = Tracker(CAMERA, settings=Settings(max_sigma_deg=0.85 * max(alone.sigma_arcsec) / 3600))
        for time_s in frames(0, 1):  # nor is it when it is given again
            tracker.hint(attitude.as_quat(), 1)
            report = tracker.step(time_s, spots)
            assert (report.valid, report.reason) == (False, Reason.TOO_UNCERTAIN)
            assert max(report.sigma_arcsec) > 0.95 * max(alone.sigma_arcsec)


def test_every_invalid_report_gives_its_reason():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(1)
    assert tracker.step(0, random_spots(rng, 2)).reason is Reason.TOO_FEW_SPOTS
    assert tracker.step(0.1, random_spots(rng, 9)).reason is Reason.NO_MATCH
    assert fly(tracker, [0.2])[0][0].reason is None
    assert fly(tracker, [0.2])[0][0].reason is Reason.BAD_TIME_STAMP
    assert tracker.coast(0.3).reason is Reason.NO_FRAME
    tracker.settings = Settings(max_rate_deg_s=0.01)
    assert fly(tracker, [0.4])[0][0].reason is Reason.TOO_FAST
    tracker.standby()
    assert fly(tracker, [0.5])[0][0].reason is Reason.IDLE


def test_events_are_typed_and_keep_their_released_form():
    tracker = Tracker(CAMERA)
    (event,) = fly(tracker, [1.5])[0][0].events
    assert event == Event("mode", "verified", Mode.LOST, Mode.TRACK) != Event("mode", "verified")
    assert msgspec.json.decode(msgspec.json.encode(event)) == {
        "kind": "mode",
        "cause": "verified",
        "old_mode": "LOST",
        "new_mode": "TRACK",
        "number": 1,
        "severity": "info",
        "arguments": ["verified"],
    }
    (event,) = fly(tracker, [1.25])[0][0].events
    assert str(event) == "time: time stamp 1.25 rejected: not after 1.5"
    assert (EVENT_TYPES[event.number].kind, event.severity, event.arguments) == ("time", Severity.WARNING, (1.25, 1.5))


@pytest.mark.parametrize(("gyro_deg_s", "valid"), [(None, True), (0.005, True), (0.5, False)])
@pytest.mark.parametrize("tracked_first", [False, True])
def test_the_same_spots_stay_valid_unless_a_gyro_sees_a_turn(gyro_deg_s, valid, tracked_first):
    rate, tracker, rng = np.radians([gyro_deg_s or 1, 0, 0]), Tracker(CAMERA), np.random.default_rng(2)
    is_turning, reports = gyro_deg_s != 0.005, []
    for time_s in frames(0, 5):
        if gyro_deg_s:
            tracker.gyro(time_s, rate + rng.normal(0, 1e-4, 3))
        if time_s <= 2 * tracked_first:
            spots = scene(ORION * Rotation.from_rotvec(rate * time_s * is_turning), rng)[0]
        reports.append(tracker.step(time_s, spots))
    repeats = reports[21 if tracked_first else 1 :]
    assert {report.reason for report in repeats} == {None if valid else Reason.GYRO_DISAGREES}
    assert not any("rejected" in event.cause for event in events(reports, "gyro"))


def test_spots_measured_from_the_centre_name_the_origin_and_are_never_valid():
    rng, solver, tracker = np.random.default_rng(3), Solver(CAMERA), Tracker(CAMERA)
    lists = [scene(attitude, rng)[0] - (CENTRE, CENTRE, 0) for attitude in attitudes(100, rng)]
    reports = [tracker.step(number, spots) for number, spots in enumerate(lists)]
    assert not any(report.valid for report in reports)
    assert ["top-left" in event.cause for event in events(reports, "camera")] == [True]
    assert not any(solver.solve(spots).solved for spots in lists)
    assert "top-left" in solver.solve(lists[0]).reason
    assert fly(tracker, [100])[0][0].valid


def test_a_fit_with_the_axis_far_beyond_its_prior_is_refused():
    rng, tracker = np.random.default_rng(4), Tracker(CAMERA)
    reports = [tracker.step(time_s, scene(ORION, rng, axis=(-112, -60))[0]) for time_s in frames(0, 3)]
    assert {report.reason for report in reports} == {Reason.AXIS_TOO_FAR}
    assert tracker.camera is CAMERA
    assert "optical axis" in Solver(CAMERA).solve(scene(ORION, rng, axis=(-112, -60))[0]).reason


def sheared(attitude, rate, line_time_s, rng):
    """Each star is where it was when the shutter met it."""
    spots, hip = scene(attitude, rng, noise=0)
    rays = np.c_[(spots[:, :2] - CENTRE) / FOCAL, np.ones(len(hip))]
    for _ in range(5):
        later = Rotation.from_rotvec(-(spots[:, 1:2] - CENTRE) * line_time_s * rate).apply(rays)
        spots[:, :2] = later[:, :2] / later[:, 2:] * FOCAL + CENTRE
    return spots + rng.normal(0, NOISE, spots.shape)


@pytest.mark.parametrize("rate_deg_s", [1, 4, 10])
def test_a_rolling_shutters_first_fixes_in_a_tumble_are_honest(rate_deg_s):
    rng, camera, scores = np.random.default_rng(5), changed(CAMERA, line_time_s=3e-5), []
    for start in attitudes(25, rng):
        rate, tracker = np.radians(rate_deg_s) * attitudes(1, rng)[0].apply([1, 0, 0]), Tracker(camera)
        for time_s in frames(0, 0.4):
            attitude = start * Rotation.from_rotvec(rate * time_s)
            report = tracker.step(time_s, sheared(attitude, rate, 3e-5, rng))
            assert (abs(report.rate_rad_s - rate) < 5 * np.array(report.rate_sigma_rad_s)).all()
            scores += [in_sigmas(attitude, report)] if report.valid else []
        assert tracker.camera is camera
    assert len(scores) >= 90
    assert max(scores) < 5
    assert np.median(scores) > 0.8


def test_the_rates_sigma_is_large_until_the_rate_is_measured():
    reports, _ = fly(Tracker(CAMERA), frames(0, 5))
    assert min(reports[0].rate_sigma_rad_s) > np.radians(5)
    assert max(reports[-1].rate_sigma_rad_s) < np.radians(0.002)


@pytest.mark.parametrize("shift_px", [1.5, 4, 10, 30])
def test_a_gyro_tells_a_shift_of_the_axis_from_a_turn(shift_px):
    tracker, rng, reports = Tracker(CAMERA), np.random.default_rng(6), []
    for time_s in frames(0, 30):
        tracker.gyro(time_s, rng.normal(0, 1e-4, 3))
        reports.append(tracker.step(time_s, scene(ORION, rng, axis=(shift_px * (time_s >= 3), 0))[0]))
    assert max(in_sigmas(ORION, report) for report in reports if report.valid) < 5
    assert max(np.linalg.norm(error_arcsec(ORION, report.quaternion)) for report in reports if report.valid) < 900
    assert sum(report.valid for report in reports) >= len(reports) - 10
    assert tracker.camera.axis == pytest.approx((CENTRE + shift_px, CENTRE), abs=0.5)


def test_a_knock_is_not_taken_for_a_shift_of_the_axis():
    tracker, knock = Tracker(CAMERA), Rotation.from_rotvec([0.002, 0, 0])
    reports, _ = fly(
        tracker, frames(0, 8), lambda time_s: drifting(time_s) * knock if time_s >= 3 else drifting(time_s)
    )
    assert all(report.valid for report in reports)
    assert tracker.camera is CAMERA
    assert np.median([report.sigma_arcsec[0] for report in reports[-30:]]) < 1


def test_two_stars_with_centroids_suddenly_five_times_worse():
    scores = []
    for seed in range(30):
        tracker, rng = Tracker(CAMERA), np.random.default_rng(seed)
        fly(tracker, frames(0, 0.3), seed=seed)
        for time_s in frames(0.3, 2):
            spots, hip = scene(drifting(time_s), rng, noise=5 * NOISE)
            report = tracker.step(time_s, spots[np.isin(hip, (27989, 26311))])
            if report.valid:
                scores.append(abs(error_arcsec(drifting(time_s), report.quaternion)) / report.protection_arcsec)
    assert len(scores) > 30
    assert np.max(scores) < 1


@pytest.mark.parametrize("missing", [24436, 27989, 25336, 27366])
def test_a_lone_false_spot_cannot_twist_a_cluster_when_the_camera_is_fitted(missing):
    spots, hip = scene(ORION, np.random.default_rng(0), noise=0, focal=1.02 * FOCAL)
    cluster = spots[np.hypot(*(spots[:, :2] - spots[hip == 26241, :2]).T).argsort()[:5]]
    pivot, turn = cluster[:, :2].mean(axis=0), Rotation.from_euler("z", 0.3, degrees=True).as_matrix()[:2, :2]
    false = [*(pivot + turn @ (spots[hip == missing, :2][0] - pivot)), 2]
    solution = Solver(CAMERA, "ndsia").solve(np.r_[cluster, [false], [[900, 100, 5]]])
    if solution.solved:
        assert abs(error_arcsec(ORION, solution.quaternion)[2]) * ARCSEC < 4 * np.sqrt(solution.covariance_rad2[2, 2])


@pytest.mark.parametrize(("before_s", "after_s"), [(100, 1.78e9), (1.78e9, 5)])
def test_the_date_is_carried_over_a_clock_that_is_set(before_s, after_s):
    tracker = Tracker(CAMERA)
    tracker.set_date(datetime(2026, 1, 1, tzinfo=UTC), before_s)
    before = fly(tracker, before_s + frames(0, 3), lambda _: ORION)[1][-1]
    assert np.hypot(*before[:2]) > 4, "the stars are not aberrated, so the correction shows"
    assert fly(tracker, after_s + frames(0, 3), lambda _: ORION)[1][-1][:2] == pytest.approx(before[:2], abs=2)


def test_a_date_tied_to_a_wild_time_is_dropped():
    tracker = Tracker(CAMERA)
    tracker.set_date(datetime(2026, 1, 1, tzinfo=UTC), 1e14)
    reports, errors = fly(tracker, frames(0, 1))
    assert "date is not used" in events(reports, "time")[0].cause
    assert abs(errors[:, :2]).max() < 5
