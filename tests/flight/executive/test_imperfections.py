"""Ordinary hardware: rough lenses, jittered stamps, slow frames and sharp stars. Nothing here is a fault."""

import numpy as np
import pytest
from flights import drifting, events, frames, rms
from scipy.spatial.transform import Rotation
from support import CAMERA, CENTRE, FOCAL, NOISE, ORION, error_arcsec, render, scene

from flightsw import Solver, Tracker, solve_image


def beside_single_frames(stream):
    """The reports, their errors, and the errors of each frame solved alone. A frame is a stamp, a truth and spots."""
    tracker, solver = Tracker(CAMERA), Solver(CAMERA)
    reports = [tracker.step(stamp_s, spots) for stamp_s, _, spots in stream]
    tracked = [error_arcsec(truth, report.quaternion) for (_, truth, _), report in zip(stream, reports, strict=True)]
    solutions = [(truth, solver.solve(spots)) for _, truth, spots in stream]
    alone = [error_arcsec(truth, solution.quaternion) for truth, solution in solutions if solution.solved]
    assert all(report.valid for report in reports)
    assert (np.abs(tracked) < [report.protection_arcsec for report in reports]).all()
    return reports, np.array(tracked), np.array(alone)


def rippled(rng, is_centred=True):
    """A smooth error of 0.15 pixels. If it is centred it has no mean and no roll, which no residual would show."""
    waves, phases, grid = rng.normal(0, 2.5, (2, 2, 3)), rng.uniform(0, 7, (2, 3)), rng.uniform(-1, 1, (9999, 2))

    def wavy(places):
        return 0.12 * np.sin(np.einsum("sk,akw->saw", places, waves) + phases).sum(axis=2)

    def rolled(places):
        return places[:, ::-1] * (-1, 1)

    mean, roll = wavy(grid).mean(axis=0), (wavy(grid) * rolled(grid)).sum() / np.square(grid).sum()
    return (lambda places: wavy(places) - mean - roll * rolled(places)) if is_centred else wavy


def through(ripple, rng, seconds):
    stream = []
    for time_s in frames(0, seconds):
        spots = scene(truth := drifting(10 * time_s), rng)[0]
        spots[:, :2] += ripple((spots[:, :2] - CENTRE) / CENTRE)
        stream.append((time_s, truth, spots))
    return stream


@pytest.mark.parametrize("seed", range(4))
def test_a_rough_lens_is_not_taken_for_a_shifted_axis(seed):
    rng = np.random.default_rng(seed)
    reports, tracked, alone = beside_single_frames(through(rippled(rng), rng, 30))
    assert {report.axis_px for report in reports} == {(CENTRE, CENTRE)}
    assert rms(tracked[:, :2]) < 1.1 * rms(alone[:, :2])


def test_sigma_allows_for_the_mean_error_of_a_rough_lens():
    in_sigmas = []
    for rng in map(np.random.default_rng, range(12)):
        tracker = Tracker(CAMERA)
        for time_s, truth, spots in through(rippled(rng, is_centred=False), rng, 10):
            report = tracker.step(time_s, spots)
            if time_s > 5:  # the roughness has been learnt
                error = np.abs(error_arcsec(truth, report.quaternion))
                assert report.valid and (error < report.protection_arcsec).all()
                in_sigmas.append(error / report.sigma_arcsec)
    assert 0.5 < rms(np.array(in_sigmas)) < 1.2


@pytest.mark.parametrize("factor", [0.3, 3])
def test_the_noise_is_learnt_downward_as_well_as_upward(factor):
    rng = np.random.default_rng(0)
    stream = [(t, drifting(10 * t), scene(drifting(10 * t), rng, noise=factor * NOISE)[0]) for t in frames(0, 30)]
    reports, tracked, _ = beside_single_frames(stream)
    assert 0.4 < rms(tracked[100:] / [report.sigma_arcsec for report in reports[100:]]) < 1.3


@pytest.mark.parametrize("is_even", [True, False], ids=["even frames, rough stamps", "uneven frames, exact stamps"])
def test_jitter_of_the_stamps_is_no_manoeuvre(is_even):
    rng, rate, stream = np.random.default_rng(0), np.radians([0.5, -0.3, 0.2]), []
    for time_s in frames(0, 20):
        stamp_s = time_s + rng.normal(0, 0.003)
        shown, truth = (ORION * Rotation.from_rotvec(rate * t) for t in (time_s if is_even else stamp_s, stamp_s))
        stream.append((stamp_s, truth, scene(shown, rng)[0]))
    reports, tracked, alone = beside_single_frames(stream)
    assert rms(tracked[100:, :2]) < 0.7 * rms(alone[100:, :2])
    assert reports[-1].rate_rad_s == pytest.approx(rate, abs=1e-5)


def test_a_photograph_every_six_seconds_from_a_swaying_mast():
    rng, stream = np.random.default_rng(0), []
    for time_s in 6.0 * np.arange(40):
        truth = drifting(time_s / 12) * Rotation.from_rotvec(rng.normal(0, 2e-3, 3))
        stream.append((time_s, truth, scene(truth, rng, false=3)[0]))
    reports, tracked, alone = beside_single_frames(stream)
    assert rms(tracked) < 1.1 * rms(alone)
    assert not [event for event in events(reports, "calibration") if "shift" in event.cause]


def test_a_single_frame_from_a_refocused_lens_has_a_small_sigma():
    solution = Solver(CAMERA).solve(scene(ORION, np.random.default_rng(0), focal=1.004 * FOCAL)[0])
    sigmas_arcsec = np.degrees(np.sqrt(solution.covariance_rad2.diagonal())) * 3600
    assert sigmas_arcsec.max() < 15
    assert (abs(error_arcsec(ORION, solution.quaternion)) < 4 * sigmas_arcsec).all()


def test_sharp_stars_are_not_discarded_as_particle_hits():
    rng = np.random.default_rng(0)
    image = render(scene(ORION, rng, noise=0)[0], rng, sigma=0.3, flux=150)
    report, solution = Tracker(CAMERA).step_image(0, image), solve_image(image, camera=CAMERA)
    assert report.valid
    assert report.stars >= 0.9 * solution.stars > 25


def test_stamps_in_the_wrong_unit_do_not_make_a_slow_turn_too_fast():
    tracker, rng = Tracker(CAMERA), np.random.default_rng(0)
    attitudes = [ORION * Rotation.from_rotvec([0.002 * frame, 0, 0]) for frame in range(40)]
    reports = [tracker.step(frame / 10_000, scene(attitude, rng)[0]) for frame, attitude in enumerate(attitudes)]
    assert all(report.valid for report in reports[4:])
    assert error_arcsec(attitudes[-1], reports[-1].quaternion) == pytest.approx([0, 0, 0], abs=60)


def test_a_swing_in_roll_alone_is_followed_though_the_sharp_axes_are_still():
    rng, stream = np.random.default_rng(0), []
    for time_s in frames(0, 90):
        truth = ORION * Rotation.from_rotvec([0, 0, np.radians(20 / 3600) * np.sin(0.7 * time_s)])
        stream.append((time_s, truth, scene(truth, rng)[0]))
    _, tracked, alone = beside_single_frames(stream)
    assert rms(tracked[100:, 2]) < 0.6 * rms(alone[100:, 2])
