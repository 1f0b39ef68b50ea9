"""The bench and the camera head as processes. Limits here say nothing of speed."""

import json
import subprocess
from contextlib import contextmanager

import cv2
import numpy as np
import pytest
from PIL import Image
from support import ORION, cli, command, error_arcsec, render, scene

from flightsw.links.host_messages import Attitude
from hil.bench.log import Log
from hil.camera.serve import Sent
from hil.scenario import load_scenario
from hil.sky.truth import Truth

SCENARIO = """
title = "<script>alert(1)</script>"
duration_s = 7
rate_hz = 5
[link]
baud = {baud}
bit_error_rate = 1e-5
faults = [{{ kind = "noise", at_s = 1 }}, {{ kind = "cut", at_s = 2 }}, {{ kind = "vanish", at_s = 3 }}]
[gyro]
[limits]
valid_pct = 50
recovery_frames = 10
rms_arcsec = {rms}
"""


@pytest.mark.process
@pytest.mark.parametrize(("baud", "rms", "status"), [(115_200, 10, 0), (921_600, 10, 0), (115_200, 0.001, 1)])
def test_a_scenario_passes_or_fails_on_its_limits(tmp_path, baud, rms, status):
    (tmp_path / "test.toml").write_text(SCENARIO.format(baud=baud, rms=rms))
    done = cli("run", "test.toml", module="hil", cwd=tmp_path)
    assert done.returncode == status, done.stdout
    assert "LOST -> TRACK" in done.stdout
    assert "gyro: samples in use" in done.stdout
    page = (tmp_path / "test.html").read_text()
    assert (page.count("data:image/png"), "FAILED" in page) == (3, bool(status))
    assert "<script>" not in page


def test_the_judge_counts_slow_recovery_and_wrong_frames():
    log = Log(Truth(load_scenario("orbit")))
    log.sent = [Sent(number / 10, 0, number != 2, 100) for number in range(10)]
    for number in (0, 1, 5, 6, 7, 8, 9):
        quaternion = log.truth.attitude(number / 10 + 100 * (number == 9))
        log.add(Attitude(number / 10, 2, True, 9, *quaternion, *[0] * 14), 0)
    checks = {check.name: check for check in log.checks()}
    assert checks["good frames to recover"].value == 3
    assert checks["valid, % of good frames"].value == pytest.approx(700 / 9)
    assert [check.passed for check in checks.values()] == [True, False, False, False, False, False]


@contextmanager
def running(*arguments, module):
    with subprocess.Popen(command(*arguments, module=module), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process.stdout
        finally:
            process.terminate()


@pytest.mark.process
@pytest.mark.parametrize("source", ["--folder", "--opencv"])
def test_a_folder_or_a_video_becomes_a_serial_star_camera(tmp_path, camera_file, source):
    rng = np.random.default_rng(0)
    image = render(scene(ORION, rng, noise=0)[0], rng, noise=0)
    Image.fromarray(image).save(tmp_path / "frame.png")
    video = cv2.VideoWriter(str(tmp_path / "sky.avi"), cv2.VideoWriter_fourcc(*"MJPG"), 10, (1024, 1024), False)
    for _ in range(50):
        video.write(image)
    video.release()
    with (
        running("camera", source, tmp_path if source == "--folder" else tmp_path / "sky.avi", module="hil") as camera,
        running(
            "run", "--camera", camera_file, "--port", camera.readline().strip(), "--duration", 60, module="flightsw"
        ) as lines,
    ):
        report = next(report for report in map(json.loads, lines) if report["method"] == "track")
    assert abs(error_arcsec(ORION, report["quaternion"])).max() < 40
