import msgspec
import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation
from support import error_arcsec, scene

from flightsw import InputError, Tracker, find_stars
from hil.scenario import Motion, Scenario, load_scenario, shipped_names
from hil.sky.simulator import Simulator


def test_rendered_stars_lie_where_an_independent_projection_puts_them():
    simulator = Simulator(load_scenario("orbit"))
    attitude, focal = Rotation.from_quat(simulator.truth.attitude(3)), simulator.truth.nominal.focal_length_px
    expected = scene(attitude, np.random.default_rng(0), focal=focal, noise=0)[0]
    assert np.median(cKDTree(find_stars(simulator.image(3))[:, :2]).query(expected[:, :2])[0]) < 0.05


def test_noise_is_shot_and_read_noise_together():
    scenario = load_scenario("orbit")
    sensor = msgspec.structs.replace(scenario.sensor, bits=16, e_per_count=0.5, sky_e_s=2000)
    image = Simulator(msgspec.structs.replace(scenario, sensor=sensor)).image(0)
    low, middle, high = np.percentile(image, [15.87, 50, 84.13])
    assert (middle, (high - low) / 2) == pytest.approx((10 + 100 / 0.5, np.sqrt(100 + 25) / 0.5), rel=0.03)


# The bench's own tests fly the first two kinds. The third is for calibration, which the manual's test runs.
@pytest.mark.parametrize(
    "name", [name for name in shipped_names() if not name.startswith(("faults", "orbit", "pointing"))]
)
def test_the_executive_meets_each_scenarios_limits_on_its_images(name):
    scenario = load_scenario(name)
    simulator = Simulator(scenario)
    tracker, truth, errors, possible = Tracker(simulator.truth.nominal), simulator.truth, [], 0
    for time_s in np.arange(0, scenario.duration_s, 0.1):
        for sample_s in (time_s - 0.05, time_s) if scenario.gyro else ():
            tracker.gyro(sample_s, truth.gyro_sample(sample_s))
        report = tracker.step_image(time_s, simulator.image(time_s))
        possible += not scenario.is_blinded(time_s)
        if report.valid:
            assert not scenario.is_blinded(time_s)
            errors.append(error_arcsec(Rotation.from_quat(truth.attitude(time_s)), report.quaternion))
    assert 100 * len(errors) / possible >= max(scenario.limits.valid_pct, 0 if scenario.sky.debris else 98)
    assert np.sqrt(np.mean(np.square(errors)[:, :2])) < scenario.limits.rms_arcsec
    assert np.linalg.norm(errors, axis=1).max() < 1800


def test_trails_first_measured_at_a_vague_rate_are_measured_again():
    simulator = Simulator(Scenario(seed=2, motion=Motion(rate_deg_s=(6.4, 4.8, 0))))
    tracker = Tracker(simulator.truth.nominal)
    reports = [tracker.step_image(time_s, simulator.image(time_s)) for time_s in np.arange(16) / 10]
    assert max(reports[1].rate_sigma_rad_s) > 2 * max(reports[-1].rate_sigma_rad_s), "the first rate is vague"
    for report in reports[5:]:
        truth = Rotation.from_quat(simulator.truth.attitude(report.time_s))
        assert report.method == "track"
        assert abs(error_arcsec(truth, report.quaternion)[:2]).max() < 4


def test_smear_past_the_limit_gives_no_wrong_attitude():
    """Broken trails give centroids far worse than stated, which a fitted optical axis would turn into attitude."""
    simulator = Simulator(Scenario(seed=3, motion=Motion(rate_deg_s=(16, 12, 0))))
    tracker, errors = Tracker(simulator.truth.nominal), []
    for time_s in np.arange(70) / 10:
        if (report := tracker.step_image(time_s, simulator.image(time_s))).valid:
            errors.append(error_arcsec(Rotation.from_quat(simulator.truth.attitude(time_s)), report.quaternion))
    assert np.linalg.norm(errors, axis=1).max() < 1200


@pytest.mark.parametrize(("name", "time_s", "least"), [("moon", 5, 400), ("earth", 19, 300_000)])
def test_bright_bodies_saturate_their_part_of_the_frame(name, time_s, least):
    assert (Simulator(load_scenario(name)).image(time_s) == 255).sum() > least


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[sky]\nfalse_star = 3", "did you mean 'false_stars'"),
        ("[link]\nfaults = [{kind = 'silent', at_s = 1}]", "did you mean 'silence'"),
        ("title = 'caf\N{LATIN SMALL LETTER E WITH ACUTE}'", "save the file as UTF-8"),
        ("", "holds no settings"),
        ("duration_s = -1", "duration_s: expected float > 0"),
        ("rate_hz = 50", "exposure_s is longer"),
        ("[camera]\nwidth = 99\nheight = 99\nfocal_length_px = 8", "millimetres"),
    ],
)
def test_bad_scenarios_name_the_key(tmp_path, text, message):
    (tmp_path / "bad.toml").write_text(text, "cp1252")
    with pytest.raises(InputError, match=message):
        load_scenario(str(tmp_path / "bad.toml"))
