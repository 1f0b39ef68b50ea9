"""`flightsw align` on two simulated minutes of turning by hand."""

import json
import math
import tomllib

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import cli, error_arcsec

from flightsw import Camera
from flightsw.analysis.installation import find_installation
from flightsw.executive import events
from hil.sky.ground_tests import Turning

pytestmark = pytest.mark.process


def recorded(folder, turning, camera="camera.toml", *options):
    turning.write(folder)
    run = ["run", "--camera", camera, "--replay", "spots.csv", "--gyro", "gyro.csv", "--record", "run.rec", *options]
    return [json.loads(line) for line in cli(*run, cwd=folder, check=True).stdout.splitlines()]


def numbers(lines):
    return {event["number"] for line in lines for event in line["events"]}


def test_each_value_is_found_within_three_sigmas(tmp_path):
    truth = Turning(seed=3)
    assert events.SHUTTER_SUSPECTED.number in numbers(recorded(tmp_path, truth))
    found = find_installation(tmp_path / "run.rec", [], None)
    mounting, to_body = Rotation.from_rotvec([truth.mounting_deg, truth.gyro_alignment_deg], degrees=True)
    error_rad = (Rotation.from_quat(found.gyro.to_camera) * to_body.inv() * mounting).as_rotvec()
    assert (
        abs(error_rad) < np.minimum(3 * np.sqrt(found.gyro.to_camera_covariance.diagonal()), math.radians(0.05))
    ).all()
    assert (abs(found.gyro.scales - truth.gyro_scales) < 3 * found.gyro.scale_sigmas).all()
    assert abs(found.gyro.delay_s - truth.gyro_delay_s) < min(3 * found.gyro.delay_sigma_s, 0.001)
    assert abs(found.line_time_s.value - 15e-6) < min(3 * found.line_time_s.sigma, 0.05 * 15e-6)


def test_the_files_that_it_writes_make_a_turned_and_reversed_gyro_usable(tmp_path):
    truth = Turning(seconds=60, gyro_alignment_deg=(0, 90, 0), gyro_scales=(1, -1.1, 1), gyro_delay_s=0.2)
    assert events.GYRO_REJECTED.number in numbers(recorded(tmp_path, truth))
    outputs = ["--output", "aligned.toml", "--settings-output", "gyro.toml", "--reference", "reference.csv"]
    cli("align", "run.rec", *outputs, cwd=tmp_path, check=True)
    mounting = Camera.load(tmp_path / "aligned.toml").mounting_quaternion
    assert error_arcsec(Rotation.from_rotvec(truth.mounting_deg, degrees=True), mounting) == pytest.approx(
        [0] * 3, abs=3
    )
    lines = recorded(tmp_path, truth, "aligned.toml", "--settings", "gyro.toml")
    assert not {events.GYRO_REJECTED.number, events.SHUTTER_SUSPECTED.number} & numbers(lines)
    assert lines[-1]["gyro_bias_rad_s"] and np.mean([line["valid"] for line in lines]) > 0.99


def test_it_says_which_motion_is_lacking(tmp_path):
    truth = Turning(seconds=40, rates_deg_s=(2, 2, 0), line_time_s=0)
    assert events.SHUTTER_SUSPECTED.number not in numbers(recorded(tmp_path, truth))
    said = cli("align", "run.rec", "--output", "c.toml", "--settings-output", "s.toml", cwd=tmp_path, check=True).stdout
    assert "taken to be global" in said and "turn back and forth about the camera's z" in said
    assert set(tomllib.loads((tmp_path / "s.toml").read_text())) == {"format", "gyro_delay_s"}
