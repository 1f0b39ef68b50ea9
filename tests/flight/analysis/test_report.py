"""Reports on simulated nights, whose errors are known."""

import json

import msgspec
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ARCSEC, CAMERA, ORION, cli, error_arcsec, scene

from flightsw import Tracker
from flightsw.analysis.accuracy import allan_deviation
from flightsw.analysis.figures import figures_of
from flightsw.analysis.findings import findings_of
from flightsw.analysis.history import RunLine, history_of
from flightsw.analysis.smoothing import smoothed
from hil.sky.ground_tests import Night

NOISE, SLOW = np.array([2.0, 3.0, 15.0]), np.array([4.0, 2.0, 20.0])
POLE = Rotation.from_rotvec([0, 27 * 20.04 * ARCSEC, 0]).apply([0, 0, 1])  # of 2027
SECONDS = np.arange(3000.0)


def lines_of(attitudes, stamps=SECONDS, slow=SLOW):
    errors = np.random.default_rng(0).normal(0, NOISE, (len(SECONDS), 3))
    errors += np.sqrt(2) * slow * np.sin(np.outer(SECONDS / 3000, (3, 4, 5)) * 2 * np.pi)
    quaternions = map(tuple, (attitudes * Rotation.from_rotvec(errors * ARCSEC)).as_quat().tolist())
    sigmas = {"sigma_arcsec": tuple(np.hypot(NOISE, slow)), "frame_sigma_arcsec": tuple(np.hypot(NOISE, slow))}
    return [
        RunLine(stamp, True, one, frame_quaternion=one, **sigmas)
        for stamp, one in zip(stamps, quaternions, strict=True)
    ]


def report_on(lines, reference=None):
    figures = figures_of(history_of(lines, 0, "run"), None, "auto", reference)[0]
    axes = figures.single.axes.values()
    sizes = np.transpose([(axis.noise_equivalent_angle_arcsec, axis.low_frequency_arcsec) for axis in axes])
    return figures, *sizes


def fixed_camera():
    return Rotation.from_rotvec(np.outer(SECONDS * 15.041067 * ARCSEC, POLE)) * ORION


def slewing():
    return ORION * Rotation.from_rotvec(0.3 * np.sin(np.outer(SECONDS, (0.01, 0.013, 0.007))))


def test_a_fixed_camera_gives_back_the_noise_and_the_slow_error():
    figures, noise, slow = report_on(lines_of(fixed_camera()))
    assert (figures.truth, figures.moves, figures.clock_error_s) == ("earth", [], 0)
    assert (*noise, *slow) == pytest.approx((*NOISE, *SLOW), rel=0.1)
    assert figures.single.x.error_over_sigma == pytest.approx(1, abs=0.1)


def test_a_moved_tripod_is_noticed():
    knocks = Rotation.from_rotvec(np.outer(SECONDS >= 1000, (0.001, 0.002, 0)))
    figures, noise, _ = report_on(lines_of(fixed_camera() * knocks, slow=0 * SLOW))
    assert [move.time_s for move in figures.moves] == [1000]
    assert noise == pytest.approx(NOISE, rel=0.1)


def test_a_wandering_clock_is_noticed():
    figures, noise, _ = report_on(lines_of(fixed_camera(), SECONDS + 20 * np.sin(SECONDS / 3000 * 6 * np.pi)))
    assert figures.clock_error_s == pytest.approx(20 / np.sqrt(2), rel=0.1)
    assert noise == pytest.approx(NOISE, rel=0.1)
    assert any("The clock wanders" in finding for finding in findings_of(figures))


def test_a_moving_camera_has_a_smooth_curve_for_its_truth():
    figures, noise, _ = report_on(lines_of(slewing()))
    assert (figures.truth, *noise) == ("smooth", *(pytest.approx(one, rel=0.15) for one in NOISE))


@pytest.mark.parametrize("base", [Rotation.identity(), Rotation.from_rotvec([1, 2, 0.5])])
def test_a_reference_may_have_a_frame_and_a_mounting_of_its_own(tmp_path, base):
    given = base * slewing() * Rotation.from_rotvec([0.5, -1, 2])
    np.savetxt(tmp_path / "table.csv", np.c_[SECONDS, given.as_quat()], delimiter=",", header="time_s,qx,qy,qz,qw")
    _, noise, slow = report_on(lines_of(slewing()), tmp_path / "table.csv")
    assert (*noise, *slow) == pytest.approx((*NOISE, *SLOW), rel=0.15)


def test_the_allan_deviation_is_that_of_its_definition():
    values = np.random.default_rng(0).normal(size=60)
    steps = [values[start + 7 : start + 14].mean() - values[start : start + 7].mean() for start in range(47)]
    assert allan_deviation(values, [7]) == [pytest.approx(np.sqrt(np.mean(np.square(steps)) / 2))]


def test_smoothing_beats_the_filter(monkeypatch):
    monkeypatch.setattr("flightsw.analysis.smoothing._BATCH", 300)
    monkeypatch.setattr("flightsw.analysis.smoothing._OVERLAP", 100)
    tracker, rng = Tracker(CAMERA), np.random.default_rng(0)
    truths = ORION * Rotation.from_rotvec(0.05 * np.sin(np.outer(np.arange(700) / 10, (0.1, 0.13, 0.07))))
    reports = [tracker.step(frame / 10, scene(truth, rng)[0]) for frame, truth in enumerate(truths)]
    lines = [msgspec.json.decode(msgspec.json.encode(report), type=RunLine) for report in reports]
    before, after = (
        error_arcsec(truths, [one.body_quaternion for one in run]).std(axis=0) for run in (lines, smoothed(lines))
    )
    assert (after < 0.8 * before).all()


@pytest.mark.process
def test_a_night_goes_from_its_table_to_a_page_and_back_to_a_table(tmp_path):
    Night(frames=300, creep_arcsec=5).write(tmp_path)
    (tmp_path / "camera.toml").write_text((tmp_path / "camera.toml").read_text() + "distortion = [0.02, 0, 0, 0, 0]\n")
    (tmp_path / "frozen").write_text("freeze_calibration = true\n")
    run = ["run", "--camera", "camera.toml", "--site", "48.2,16.4,0", "--settings", "frozen"]
    lines = cli(*run, "--replay", "spots.csv", "--record", "<b>.rec", cwd=tmp_path, check=True).stdout
    assert cli("run", "--replay", "<b>.rec", cwd=tmp_path).stdout == lines
    said = cli("report", "<b>.rec", "--output", "night.html", cwd=tmp_path, check=True).stdout
    page, figures = (tmp_path / "night.html").read_text(), json.loads((tmp_path / "night.json").read_text())
    assert "The lens model leaves a pattern" in said and "Allan deviation" in page and "<b>" not in page
    assert figures["single"]["y"]["low_frequency_arcsec"] == pytest.approx(5, rel=0.15)
    assert "spot lists 300" in cli("recording", "summary", "<b>.rec", cwd=tmp_path).stdout
    cli("recording", "extract", "<b>.rec", "--output", "inside", cwd=tmp_path, check=True)
    again = cli(*run, "--replay", "inside/spots.csv", "--start-date", "2027-01-10T20:00:00", cwd=tmp_path).stdout
    last, other = (json.loads(text.splitlines()[-1]) for text in (lines, again))
    assert (other["utc"], other["azimuth_deg"]) == (last["utc"], pytest.approx(last["azimuth_deg"], abs=1e-5))
    (tmp_path / "run").write_text(lines)
    assert "2027-01-10T20:04:59" in cli("export", "run", "--smooth", cwd=tmp_path, check=True).stdout
