import numpy as np
import pytest
from flights import DRIFT, drifting, events, fly, frames, rms, slewing
from scipy.spatial.transform import Rotation
from support import CAMERA, CENTRE, ORION, error_arcsec, random_spots, render, scene

from flightsw import InputError, Mode, Reason, Settings, Tracker
from flightsw.optics.camera import changed


@pytest.mark.parametrize(("path", "ratio"), [(drifting, 0.5), (slewing, 1.1)])
def test_one_set_of_defaults_serves_rest_and_slew_with_an_honest_sigma(path, ratio):
    reports, errors = fly(Tracker(CAMERA), frames(0, 30), path)
    single_reports, single = fly(Tracker(CAMERA, settings=Settings(use_filter=False)), frames(0, 30), path)
    sigmas = np.array([report.sigma_arcsec for report in reports])
    assert all(report.valid for report in reports + single_reports)
    assert rms(errors[:, :2]) < ratio * rms(single[:, :2])
    assert (abs(errors) < 3 * sigmas).mean() > 0.97
    assert rms(errors) > 0.5 * rms(sigmas)
    assert len(events(reports, "mode")) == 1
    assert single_reports[-1].rate_rad_s == pytest.approx(reports[-1].rate_rad_s, abs=2e-3)


def test_a_hard_acceleration_restarts_the_filter_at_most_twice():
    reports, _ = fly(Tracker(CAMERA), frames(0, 5), lambda t: ORION * Rotation.from_rotvec([0.005 * t * t, 0, 0]))
    assert len(events(reports, "filter")) <= 2
    assert all(report.valid for report in reports)


def test_frames_past_the_rate_limit_are_followed_but_not_valid():
    reports, errors = fly(Tracker(CAMERA, settings=Settings(max_rate_deg_s=2)), frames(0, 10), slewing)
    assert [report.valid for report in reports] == [np.linalg.norm(r.rate_rad_s) < np.radians(2) for r in reports]
    assert not reports[-1].valid
    assert abs(errors).max() < 60


def test_uneven_and_missing_frames():
    times = np.cumsum(np.random.default_rng(1).choice([0.02, 0.1, 0.13, 0.9], 80))
    reports, errors = fly(Tracker(CAMERA), times)
    assert all(report.valid for report in reports)
    assert rms(errors[:, :2]) < 2
    assert reports[-1].rate_rad_s == pytest.approx(DRIFT, abs=2e-5)


def test_two_stars_are_enough_and_one_is_not():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(2)
    fly(tracker, frames(0, 2))
    for time_s in frames(2, 6):
        spots, hip = scene(drifting(time_s), rng)
        pair = spots[np.isin(hip, (27989, 26311))]
        report = tracker.step(time_s, pair)
        assert (report.valid, report.mode, report.stars) == (True, Mode.TRACK, 2)
    assert not tracker.step(6, pair[:1]).valid
    assert tracker.step(6.1, scene(drifting(6.1), rng)[0][:0]).mode is Mode.RECOVER
    spots, hip = scene(drifting(6.2), rng)
    assert tracker.step(6.2, spots[np.isin(hip, (27989, 26311))]).valid


def test_a_jump_seen_in_two_stars_is_believed_only_the_second_time():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(9)
    fly(tracker, frames(0, 3))
    scenes = [scene(drifting(time_s) * Rotation.from_rotvec([3e-4, 0, 0]), rng) for time_s in (3, 3.1)]
    reports = [tracker.step(3 + n / 10, spots[np.isin(hip, (27989, 24436))]) for n, (spots, hip) in enumerate(scenes)]
    assert [report.reason for report in reports] == [Reason.UNCONFIRMED_JUMP, None]
    assert reports[0].events[0].kind == "filter"


@pytest.mark.parametrize(("hinted", "missing"), [(False, 24436), (True, 27989)])
def test_a_lone_false_spot_cannot_twist_a_cluster(hinted, missing):
    spots, hip = scene(ORION, np.random.default_rng(0), noise=0)
    sword = spots[np.hypot(*(spots[:, :2] - spots[hip == 26241, :2]).T).argsort()[:4]]
    pivot, turn = sword[:, :2].mean(axis=0), Rotation.from_euler("z", 0.55, degrees=True).as_matrix()[:2, :2]
    false = [*(pivot + turn @ (spots[hip == missing, :2][0] - pivot)), 5]
    tracker = Tracker(CAMERA)
    if hinted:
        tracker.hint(ORION.as_quat(), 0.5)
    report = tracker.step(0, np.r_[sword, [false]])
    assert report.quaternion is None or abs(error_arcsec(ORION, report.quaternion)).max() < 500


def test_it_is_kosik_that_recovers_after_a_short_gap_and_sigma_covers_the_unseen_turn():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(3)
    fly(tracker, frames(0, 2))
    coasting = [tracker.step(time_s, random_spots(rng, 4)) for time_s in frames(2, 5)]
    assert not any(report.valid for report in coasting)
    assert (np.diff([report.sigma_arcsec[0] for report in coasting]) > 0).all()
    assert abs(error_arcsec(drifting(4.9), coasting[-1].quaternion)).max() < 100
    assert 3 * coasting[-1].sigma_arcsec[0] > 36000
    reports, errors = fly(tracker, frames(5, 6), lambda t: drifting(t) * Rotation.from_rotvec(np.radians([6, -8, 0])))
    assert [report.method for report in reports[:2]] == ["kosik", "track"]
    assert abs(errors).max() < 60


def test_a_hint_lets_three_stars_do():
    spots, hip = scene(ORION, np.random.default_rng(4))
    three, tracker = spots[np.isin(hip, (27989, 24436, 25336))], Tracker(CAMERA)
    assert not tracker.step(0, three).valid
    tracker.hint((ORION * Rotation.from_rotvec(np.radians([1, 2, -2]))).as_quat(), 2)
    report = tracker.step(0.1, three)
    assert report.method == "kosik"
    assert abs(error_arcsec(ORION, report.quaternion)).max() < 120
    with pytest.raises(InputError, match="unit length"):
        tracker.hint([0, 0, 0, 0])


def test_a_wrong_hint_costs_nothing():
    tracker = Tracker(CAMERA)
    tracker.hint([0, 0, 0, 1])
    reports, errors = fly(tracker, [0])
    assert reports[0].method == "pyramid"
    assert abs(errors).max() < 60


@pytest.mark.parametrize("stamp", [0.9, 0.3, np.nan, np.inf])
def test_a_bad_time_stamp_is_rejected_with_an_event(stamp):
    tracker = Tracker(CAMERA)
    before = fly(tracker, frames(0, 1))[0][-1]
    report = tracker.step(stamp, scene(ORION, np.random.default_rng(0))[0])
    assert (report.valid, report.quaternion, report.events[0].kind) == (False, before.quaternion, "time")
    assert fly(tracker, [1.0])[0][0].method == "track"


def test_a_clock_that_was_set_back_is_followed_in_the_end():
    tracker = Tracker(CAMERA)
    fly(tracker, frames(100, 101))
    assert [report.valid for report in fly(tracker, frames(0, 0.7))[0]] == [False] * 4 + [True] * 3


def test_a_gyro_has_its_bias_found_and_carries_a_blind_slew():
    mounting, bias = Rotation.from_euler("xz", [90, 30], degrees=True), np.radians([50, -80, 30]) / 3600
    camera, rng = changed(CAMERA, mounting_quaternion=tuple(mounting.as_quat())), np.random.default_rng(5)
    tracker = Tracker(camera, settings=Settings(gyro_angle_walk_deg_rt_h=0.005))  # that of the noise below
    for time_s in frames(0, 25):
        for sample_s in time_s - np.arange(4, -1, -1) * 0.02:
            rate = (slewing(sample_s - 1e-4).inv() * slewing(sample_s + 1e-4)).as_rotvec() / 2e-4
            tracker.gyro(sample_s, mounting.apply(rate) + bias + rng.normal(0, 1e-5, 3))
        report = tracker.step(time_s, scene(slewing(time_s), rng)[0][: 0 if time_s > 20 else None])
    assert report.gyro_bias_rad_s == pytest.approx(mounting.inv().apply(bias), abs=1e-5)
    assert (abs(error_arcsec(slewing(time_s), report.quaternion)) < 3 * np.array(report.sigma_arcsec)).all()
    assert max(report.sigma_arcsec) < 100
    assert abs(error_arcsec(slewing(time_s) * mounting.inv(), report.body_quaternion)).max() < 100
    assert str(tracker.step(26, []).events[0]) == "gyro: samples stopped"


def test_rolling_shutter_is_undone():
    def path(time_s):
        return ORION * Rotation.from_rotvec(np.radians([2, 1.5, 1]) * (time_s - np.tanh(time_s)))

    def sheared(time_s):
        spots, hip = scene(path(time_s), rng, noise=0)
        later, later_hip = scene(path(time_s + 1e-3), rng, noise=0)
        _, ours, theirs = np.intersect1d(hip, later_hip, return_indices=True)
        speeds = (later[theirs] - spots[ours]) * (1e3, 1e3, 0)
        return spots[ours] + speeds * (spots[ours, 1:2] - CENTRE) * 3e-5 / (1 - speeds[:, 1:2] * 3e-5)

    rng = np.random.default_rng(6)
    stream = [(time_s, sheared(time_s)) for time_s in frames(0, 5)]
    errors = []
    for line_time_s in (3e-5, 0):
        tracker = Tracker(changed(CAMERA, line_time_s=line_time_s))
        report = [tracker.step(*frame) for frame in stream][-1]
        errors.append(np.linalg.norm(error_arcsec(path(4.9), report.quaternion)))
    assert errors[0] < 3
    assert errors[1] > 30


def test_with_images_tracking_reads_only_windows():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(7)
    decoys = np.array([[x, 4.0, 2] for x in range(20, 1000, 12)])
    reports = [tracker.step_image(t, render(np.r_[scene(drifting(t), rng)[0], decoys], rng)) for t in frames(0, 0.5)]
    assert reports[0].spots > len(decoys)
    assert reports[-1].method == "track"
    assert 20 < reports[-1].stars <= reports[-1].spots < len(decoys) / 2
    assert abs(error_arcsec(drifting(0.4), reports[-1].quaternion)).max() < 40


def test_a_bright_star_with_an_unlisted_companion_does_not_pull_the_attitude():
    tracker, rng, errors = Tracker(CAMERA), np.random.default_rng(8), []
    stars = scene(ORION, rng, noise=0)[0]
    companion = stars[[stars[:, 2].argmin()]] + (1.0, 0, 3.5)  # a pixel away, and 25 times fainter
    for time_s in frames(0, 4):
        image = render(np.r_[stars, companion], rng, sky=300, noise=80, flux=1500, dtype=np.uint16)
        report = tracker.step_image(time_s, image)
        errors.append(error_arcsec(ORION, report.quaternion) / report.sigma_arcsec)
    assert np.abs(errors[20:]).max() < 3
