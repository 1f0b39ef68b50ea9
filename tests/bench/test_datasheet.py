import shutil

import numpy as np
import pytest
from msgspec.structs import replace
from support import ARCSEC, ROOT, cli

from flightsw import Camera, InputError
from flightsw.optics.camera_file import CameraKeys
from hil.datasheet import trials
from hil.datasheet.candidates import Candidate, Use
from hil.datasheet.orbit import Exclusion, share_lost
from hil.scenario import Scenario, Sensor, Sky

KEYS = CameraKeys(width=256, height=256, fov_deg=30, magnitude_limit=4.8, epoch=2026)


def test_the_errors_are_those_that_were_put_in(monkeypatch):
    rng, offsets = np.random.default_rng(0), {}

    def error(sky, *_):
        """One sigma is 1 from frame to frame, 2 among dithers and 4 among fields, about a bias of 10."""
        offsets["calls"] = calls = offsets.get("calls", -1) + 1
        offsets["field"] = rng.normal(0, 4, 3) if calls % 9 == 0 else offsets["field"]
        offsets["dither"] = rng.normal(0, 2, 3) if calls % 3 == 0 else offsets["dither"]
        return 10 + offsets["field"] + offsets["dither"] + rng.normal(0, 1, 3)

    monkeypatch.setattr(trials, "_error_arcsec", error)
    monkeypatch.setattr(trials.Simulator, "image", lambda *_: None)
    monkeypatch.setattr(trials, "solve_image", lambda *_: type("Solved", (), {"quaternion": np.zeros(4)}))
    errors = trials.measure_errors(Scenario(camera=KEYS), 400)
    assert np.mean(errors[:4], axis=1) == pytest.approx([1, 2, 4, 10], rel=0.07)


def test_four_times_the_light_halves_the_temporal_noise():
    sensor = Sensor(bits=16, e_per_count=1, sky_e_s=0, read_noise_e=1, hot_pixels=0)
    dim, bright = (
        trials.measure_errors(
            Scenario(camera=KEYS, sensor=replace(sensor, zero_magnitude_e_s=light), sky=Sky(false_stars=0)), 12
        )
        for light in (5e5, 2e6)
    )
    assert (dim.temporal / bright.temporal).mean() == pytest.approx(2, rel=0.25)
    assert dim.temporal[0] * ARCSEC * 478 < 0.05, "in pixels"


@pytest.mark.process
def test_a_lens_that_gathers_too_little_light_is_shown_to(tmp_path):
    Camera(**KEYS.camera_fields()).save(tmp_path / "camera.toml")
    options = ["--aperture-mm", 0.5, "--trials", 3, "--output", "sheet.md"]
    cli("datasheet", "--camera", "camera.toml", *options, module="hil", cwd=tmp_path, check=True)
    sheet = (tmp_path / "sheet.md").read_text()
    assert "simulated" in sheet and "| 0.0% |" in sheet and "| under 0.5 |" in sheet


def test_the_share_of_an_orbit_that_is_lost_is_that_of_the_spherical_caps():
    exclusion, limb_rad = Exclusion(500, 35, 25), np.arcsin(6478 / 6878)
    sun_cap, earth_cap = (1 - np.cos([np.radians(35), limb_rad + np.radians(25)])) / 2
    lit = (1 + np.cos(np.arcsin(6378 / 6878))) / 2
    assert share_lost(exclusion, 0) == pytest.approx((sun_cap, 0, sun_cap), abs=0.002)
    assert share_lost(exclusion, None)[:2] == pytest.approx((sun_cap * lit, earth_cap), abs=0.002)


def test_a_candidate_has_the_field_and_the_light_that_its_figures_give():
    scenario = Candidate.parse("imx296:25:2").scenario(Use(0.05, 1, 2, 21, 1))
    assert Camera(**scenario.camera.camera_fields()).fov_deg == pytest.approx(11.47, abs=0.01)
    assert scenario.sensor.zero_magnitude_e_s == pytest.approx(100 * 250 * 122.7 * 0.8 * 0.65, rel=1e-3)
    assert scenario.sensor.e_per_count * 1024 == pytest.approx(10_500)
    with pytest.raises(InputError, match="unknown sensor"):
        Candidate.parse("IMX478:25:2")


@pytest.mark.process
def test_candidates_stand_side_by_side_with_their_estimates_marked(tmp_path):
    shutil.copy(ROOT / "tests/stored/sensor-1/small.toml", tmp_path)
    options = ["--candidate", "small.toml:1.5:1", "--candidate", "small.toml:1.5:16", "--exposure", 2, "--trials", 3]
    cli("datasheet", *options, "--output", "sheet.md", module="hil", cwd=tmp_path, check=True)
    sheet = (tmp_path / "sheet.md").read_text()
    assert "| Coverage of the sky | 100% | 0% |" in sheet
    assert "| 0.75 (estimate) |" in sheet and "| 320 (given) |" in sheet
