import numpy as np
import pytest
from msgspec.structs import replace
from support import ARCSEC, cli

from flightsw import Camera
from flightsw.optics.camera_file import CameraKeys
from hil.datasheet import trials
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
