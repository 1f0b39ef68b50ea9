"""Starting and tracking among hits, defects and debris, from spot lists."""

import numpy as np
import pytest
from flights import frames, rms
from scipy.spatial.transform import Rotation
from support import CAMERA, CENTRE, NOISE, ORION, attitudes, error_arcsec, pointing, random_spots, render, scene

from flightsw import Reason, Settings, Solver, Tracker, find_stars
from flightsw.imaging.frame import Frame
from flightsw.links.frames import Assembler, messages_of
from flightsw.optics.camera import changed
from flightsw.service.session.linked_tracker import LinkedTracker

FIELD = pointing(20, 5)  # an ordinary one: the brightest stars of Orion would solve alone
AXIS = np.array([0.7, -0.5, 0.5])


class Clutter:
    """All of it as bright as the stars."""

    def __init__(self, rng, hits=0, defects=0, debris=0):
        self.rng, self.hits, self.defects = rng, hits, random_spots(rng, defects)
        self.debris, self.speeds = random_spots(rng, debris), rng.normal(0, 15, (debris, 3)) * (1, 1, 0)

    def at(self, time_s):
        drifted = self.debris + self.speeds * time_s
        drifted[:, :2] %= 1023
        steady = np.r_[self.defects, drifted]
        return np.r_[steady + self.rng.normal(0, 0.05, steady.shape), random_spots(self.rng, self.hits)]


@pytest.mark.parametrize("rate_deg_s", [0.065, 6])
@pytest.mark.parametrize("kind", [{"hits": 400}, {"debris": 200}, {"defects": 200, "hits": 150}], ids=str)
def test_it_starts_among_clutter_that_defeats_a_single_frame(kind, rate_deg_s):
    rng = np.random.default_rng(0)
    tracker, clutter, reports, rate = Tracker(CAMERA), Clutter(rng, **kind), [], np.radians(rate_deg_s) * AXIS
    for time_s in frames(0, 3):
        attitude = FIELD * Rotation.from_rotvec(rate * time_s)
        reports.append(tracker.step(time_s, np.r_[scene(attitude, rng)[0], clutter.at(time_s)]))
        if reports[-1].valid:
            assert abs(error_arcsec(attitude, reports[-1].quaternion)).max() < 100
    assert not reports[0].valid
    assert all(report.valid for report in reports[10:])


def test_the_rate_is_given_before_any_star_is_named():
    rng, rate, tracker = np.random.default_rng(1), np.radians(5) * AXIS, Tracker(CAMERA)
    clutter, scores = Clutter(rng, hits=30, defects=40, debris=20), []
    unknown = np.c_[rng.normal(size=(3000, 3)), rng.uniform(2, 5, 3000)]  # a sky that is in no catalogue
    for time_s in frames(0, 3):
        rays = Rotation.from_rotvec(-rate * time_s).apply(unknown[:, :3])
        pixels = rays[:, :2] / rays[:, 2:] * CAMERA.focal_length_px + CENTRE + rng.normal(0, NOISE, (3000, 2))
        seen = (rays[:, 2] > 0) & (abs(pixels - CENTRE) < CENTRE).all(axis=1)
        report = tracker.step(time_s, np.r_[np.c_[pixels, unknown[:, 3]][seen], clutter.at(time_s)])
        assert (report.valid, report.quaternion) == (False, None)
        scores.append(abs(report.rate_rad_s - rate) / report.rate_sigma_rad_s)
        assert time_s < 0.45 or max(report.rate_sigma_rad_s) < np.radians(0.2)
    assert np.max(scores) < 4


def test_clutter_alone_gives_no_fix_and_no_confident_rate():
    rng, tracker = np.random.default_rng(2), Tracker(CAMERA)
    clutter = Clutter(rng, hits=60, defects=60, debris=60)
    reports = [tracker.step(time_s, clutter.at(time_s)) for time_s in frames(0, 20)]
    assert {report.reason for report in reports} == {Reason.NO_MATCH}
    assert sum(max(report.rate_sigma_rad_s) < np.radians(5) for report in reports[10:]) == 0


def test_a_search_that_runs_out_of_budget_carries_on_in_the_next_frame():
    rng, solved_later = np.random.default_rng(3), []
    for attitude in attitudes(40, rng):
        spots = np.r_[random_spots(rng, 50), scene(attitude, rng)[0]]  # the same each time, so memory cannot help
        tracker = Tracker(CAMERA, settings=Settings(effort=0.05))
        if not tracker.step(0, spots).valid:
            solved_later.append(any(tracker.step(time_s, spots).valid for time_s in frames(0.1, 20)))
    assert len(solved_later) >= 4
    assert all(solved_later)


def fly_past_defects(tracker, defects, times, rate_deg_s, rng):
    for time_s in times:
        attitude = ORION * Rotation.from_rotvec(np.radians(rate_deg_s) * time_s)
        spots = np.r_[scene(attitude, rng, limit=6.5)[0], defects(time_s)]  # with stars that the tables lack
        report = tracker.step_frame(Frame(round(time_s * 1e6), spots), False)
    return report, {(place % 1024, place // 1024) for place in tracker.defects.defects().tolist()}


def test_defects_are_learnt_and_healed_ones_expire():
    rng, tracker = np.random.default_rng(4), LinkedTracker(CAMERA)
    hot, blinking = np.c_[rng.integers(5, 1019, (20, 2)), np.ones(20)], np.array([[700.0, 300.0, 2.0]])
    rate = np.array([0.6, 0.3, 0])
    report, learnt = fly_past_defects(
        tracker, lambda _: np.r_[hot, blinking[: rng.integers(2)]], frames(0, 20), rate, rng
    )
    assert learnt == {(x, y) for x, y, _ in np.r_[hot, blinking]}
    assert report.valid
    assert fly_past_defects(tracker, lambda _: hot[:1], frames(20, 30), rate, rng)[1] == {tuple(hot[0, :2])}


@pytest.mark.parametrize("rate_deg_s", [(0, 0, 0), (0.001, 0, 0), (0, 0, 0.5)])
def test_a_star_that_sits_still_is_not_learnt(rate_deg_s):
    on_axis = np.array([[CENTRE + 1.2, CENTRE - 0.7, 3.0]])
    tracker, rng = LinkedTracker(CAMERA), np.random.default_rng(5)
    assert fly_past_defects(tracker, lambda _: on_axis, frames(0, 30), rate_deg_s, rng)[1] == set()


def noisy_when_faint(attitude, rng):
    spots = scene(attitude, rng, noise=0)[0]
    sigmas = (0.03 * 10 ** (0.4 * (spots[:, 2:] - 2.5))).clip(0.03, 0.4)
    return spots + rng.normal(size=spots.shape) * sigmas * (1, 1, 0), sigmas**2 * (1, 0, 1)


def single_frame_errors(step):
    rng = np.random.default_rng(6)
    reports = [step(time_s, *noisy_when_faint(ORION, rng)) for time_s in frames(0, 30)][100:]
    errors = np.array([error_arcsec(ORION, report.quaternion) for report in reports])
    assert 0.5 < rms(errors / [report.sigma_arcsec for report in reports]) < 1.3
    return rms(errors[:, :2])


def test_stars_are_weighted_by_noise_that_is_learnt_or_sent():
    camera, settings = changed(CAMERA, centroid_sigma_px=0.25), Settings(use_filter=False)
    learning, told, assembler = (
        Tracker(camera, settings=settings),
        LinkedTracker(camera, settings=settings),
        Assembler(1024, 1024),
    )

    def over_the_link(time_s, spots, covariances):
        sent = messages_of(Frame(round(time_s * 1e6), spots, covariances=covariances))
        return told.step_frame(*[frame for message in sent for frame in assembler.take(message)], False)

    sigmas = np.sqrt(noisy_when_faint(ORION, np.random.default_rng(6))[1][:, 0])
    unweighted_arcsec = rms(sigmas) / np.sqrt(len(sigmas)) / camera.focal_length_px * 206265
    assert single_frame_errors(lambda time_s, spots, _: learning.step(time_s, spots)) < 0.6 * unweighted_arcsec
    assert single_frame_errors(over_the_link) < 0.6 * unweighted_arcsec


def test_a_clean_first_frame_does_not_wait_for_a_second():
    rng = np.random.default_rng(7)
    assert sum(Tracker(CAMERA).step(0, scene(attitude, rng)[0]).valid for attitude in attitudes(20, rng)) == 20


def test_it_starts_on_stars_so_sharp_that_they_look_like_hot_pixels():
    rng = np.random.default_rng(0)
    image = render(scene(FIELD, rng, noise=0)[0].round(), rng, sigma=0.25, flux=3000, dtype=np.uint16)
    assert not Solver(CAMERA).solve(find_stars(image)).solved
    report = Tracker(changed(CAMERA, centroid_sigma_px=0.3)).step_image(0.0, image)
    assert report.valid and abs(error_arcsec(FIELD, report.quaternion)).max() < 300
