"""The protection level, the error budget, and faults that once passed unseen."""

import msgspec
import numpy as np
import pytest
from flights import DRIFT, drifting, events, fly, frames, rms, slewing
from scipy.spatial.transform import Rotation
from support import CAMERA, CENTRE, FOCAL, ORION, error_arcsec, scene

from flightsw import Mode, Reason, Settings, Tracker

TURN = np.radians([0.8, -0.5, 0.3])


def is_protected(attitude, report):
    return (abs(error_arcsec(attitude, report.body_quaternion)) <= report.protection_arcsec).all()


@pytest.mark.parametrize("path", [drifting, slewing])
def test_the_protection_level_is_never_passed_and_is_a_few_times_one_frames_error(path):
    reports, errors = fly(Tracker(CAMERA), frames(0, 30), path)
    single = fly(Tracker(CAMERA, settings=Settings(use_filter=False)), frames(0, 30), path)[1]
    bounds = np.array([report.protection_arcsec for report in reports])
    assert (abs(errors) < bounds).all()
    assert (np.median(bounds, axis=0) < 9 * np.sqrt(np.square(single).mean(axis=0))).all()


def test_it_grows_while_coasting_and_covers_a_turn_that_nothing_saw():
    tracker = Tracker(CAMERA)
    assert tracker.coast(0).protection_arcsec == (648000, 648000, 648000)
    fly(tracker, frames(0, 2))
    coasting = [tracker.coast(1.9 + seconds) for seconds in (0.1, 1, 3)]
    assert (np.diff([report.protection_arcsec for report in coasting], axis=0) > 0).all()
    assert is_protected(drifting(4.9) * Rotation.from_rotvec(np.radians([9, 0, 0])), coasting[-1])


def test_a_frame_whose_protection_level_is_over_the_limit_is_not_valid():
    reports, _ = fly(Tracker(CAMERA, settings=Settings(max_protection_deg=70 / 3600)), frames(0, 10))
    expected = [None if max(report.protection_arcsec) <= 70 else Reason.TOO_UNCERTAIN for report in reports]
    assert [report.reason for report in reports] == expected
    assert set(expected) == {None, Reason.TOO_UNCERTAIN}


def test_it_covers_the_turn_since_a_picture_began_to_repeat():
    tracker = Tracker(CAMERA)
    fly(tracker, frames(0, 2))
    spots = scene(drifting(2), np.random.default_rng(1))[0]
    assert all(is_protected(drifting(time_s), tracker.step(time_s, spots)) for time_s in frames(2, 5))


def test_coasting_just_after_a_doubted_frame_keeps_the_doubt():
    tracker = Tracker(CAMERA)
    fly(tracker, frames(0, 3))
    (doubted,), (error,) = fly(tracker, [3], conditions=lambda _: {"axis": (5, 0)})
    coasting = tracker.coast(3.001)
    assert abs(error).max() > 300
    assert (np.array(coasting.sigma_arcsec) >= 0.99 * np.array(doubted.sigma_arcsec)).all()
    assert (abs(error) < 4 * np.array(coasting.sigma_arcsec)).all()
    assert is_protected(drifting(3.001), coasting)


@pytest.mark.parametrize("lag_s", [0.013, 0.05, 0.4])
def test_frames_that_begin_to_come_late_in_a_turn_are_never_wrong_and_valid(lag_s):
    tracker, rng, reports = Tracker(CAMERA), np.random.default_rng(0), []
    for time_s in frames(0, 12):
        tracker.gyro(time_s, TURN + rng.normal(0, 1e-4, 3))
        shown_s = time_s - lag_s * (5 <= time_s < 9)
        reports.append(report := tracker.step(time_s, scene(ORION * Rotation.from_rotvec(TURN * shown_s), rng)[0]))
        truth = ORION * Rotation.from_rotvec(TURN * time_s)
        assert is_protected(truth, report)
        assert (
            not report.valid or (abs(error_arcsec(truth, report.quaternion)) < 5 * np.array(report.sigma_arcsec)).all()
        )
    assert all(report.valid and report.sigma_arcsec[0] < 3 for report in reports[-20:])


def test_a_stuck_gyro_and_a_blind_quarter_roll_do_not_latch_against_the_stars():
    tracker, rng, reports = Tracker(CAMERA), np.random.default_rng(0), []
    for time_s in frames(0, 25):
        attitude = drifting(time_s) * Rotation.from_rotvec([0, 0, np.pi / 2 * np.clip(time_s / 10 - 0.5, 0, 1)])
        tracker.gyro(time_s, DRIFT + rng.normal(0, 1e-4, 3) * (time_s < 4))
        reports.append(tracker.step(time_s, scene(attitude, rng)[0][: 0 if 5 <= time_s < 15 else None]))
    assert all(report.valid for report in reports[-95:])
    assert abs(error_arcsec(attitude, reports[-1].quaternion)).max() < 30


def test_the_mode_does_not_flap_after_a_sharp_stop():
    reports, errors = fly(Tracker(CAMERA), frames(0, 8), lambda t: ORION * Rotation.from_rotvec(4 * TURN * min(t, 3)))
    assert len(events(reports[5:], "mode")) <= 2
    assert all(report.valid for report in reports)
    assert {report.mode for report in reports[33:]} == {Mode.TRACK}
    assert rms(errors[40:, :2]) < 1


def test_one_bad_frame_does_not_change_the_frames_long_after_it():
    def flight(spoils):
        tracker, rng = Tracker(CAMERA), np.random.default_rng(0)
        lists = [scene(drifting(time_s), rng)[0] for time_s in frames(0, 20)]
        lists[50] = lists[50][:, [1, 0, 2]] if spoils else lists[50]
        return [tracker.step(time_s, spots) for time_s, spots in zip(frames(0, 20), lists, strict=True)]

    plain, spoilt = flight(False), flight(True)
    assert [frame for frame, report in enumerate(spoilt) if not report.valid] == [50]
    assert abs(error_arcsec(Rotation.from_quat(plain[-1].quaternion), spoilt[-1].quaternion)).max() < 1


def test_a_frozen_calibration_stays_as_it_is_and_the_attitude_stays_honest():
    tracker, shock = (
        Tracker(CAMERA, settings=Settings(freeze_calibration=True)),
        {"focal": 1.003 * FOCAL, "axis": (4, 0)},
    )
    reports, errors = fly(tracker, frames(0, 12), conditions=lambda time_s: shock if time_s >= 2 else {})
    assert tracker.camera is CAMERA
    assert {(report.focal_length_px, report.axis_px) for report in reports} == {(FOCAL, (CENTRE, CENTRE))}
    assert np.mean([report.valid for report in reports]) > 0.9
    assert (abs(errors) < [report.protection_arcsec for report in reports]).all()


def test_on_request_a_report_gives_the_terms_that_add_up_to_its_sigma():
    assert fly(Tracker(CAMERA), [0])[0][0].explanation is None
    tracker = Tracker(CAMERA, settings=Settings(explain=True))
    reports, _ = fly(tracker, frames(0, 3.1), conditions=lambda time_s: {"axis": (5, 0)} if time_s >= 3 else {})
    for report in (reports[10], reports[-1], tracker.coast(4)):
        terms = np.array(
            list(msgspec.json.decode(msgspec.json.encode(report))["explanation"]["budget_arcsec"].values())
        )
        assert np.sqrt(np.square(terms).sum(axis=0)) == pytest.approx(report.sigma_arcsec)
    assert "shifted axis" in reports[-1].explanation["log_odds"]
    assert reports[-1].explanation["tests"]["bank_nis"] > 1000 > 20 > reports[10].explanation["tests"]["bank_nis"]
