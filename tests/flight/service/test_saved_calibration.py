import subprocess
import sys

import pytest
from support import CAMERA

from flightsw.optics.camera import changed
from flightsw.service.storage.saved_calibration import SavedCalibration
from flightsw.service.storage.saved_defects import SavedDefects
from flightsw.service.storage.saved_file import Saver
from flightsw_ext.detect.defects import DefectMap

KILLER = """
import math, os, random, sys, time
from pathlib import Path
from flightsw import Camera
from flightsw.optics.camera import changed
from flightsw.service.storage.saved_calibration import SavedCalibration
from flightsw.service.storage.saved_file import Saver

random.seed(0)
path, given = Path(sys.argv[1]), Camera.from_fov(1024, 1024, 20)
cameras = [changed(given, focal_length_px=2900.5), changed(given, focal_length_px=3000.25, axis_px=(500.125, 520.5))]
def restored():
    saved = SavedCalibration(path, given, saver := Saver())
    saver.writer.finish()
    return saved, saver
saved, saver = restored()
saved.keep(cameras[0], 0)
saver.writer.finish()
seen = []
for _ in range(200):
    begun, begin = os.pipe()
    if not (child := os.fork()):
        saved, saver = restored()
        os.write(begin, b".")
        for turn in range(10**9):
            saved.keep(cameras[turn % 2], 100 * turn)
            time.sleep(0.0005)
    os.read(begun, 1)
    time.sleep(random.uniform(0, 0.02))
    os.kill(child, 9), os.waitpid(child, 0), os.close(begun), os.close(begin)
    seen.append(cameras.index(restored()[0].camera))
print(len(seen), len(set(seen)))
"""


@pytest.mark.process
def test_200_kills_during_saving_leave_the_old_or_the_new(tmp_path):
    assert subprocess.check_output([sys.executable, "-c", KILLER, tmp_path / "saved.toml"]).split() == [b"200", b"2"]


def keep(kind, path, value):
    kind(path, CAMERA, saver := Saver()).keep(value, 0)
    saver.writer.finish()


def restored(path, camera=CAMERA):
    return SavedCalibration(path, camera, Saver()).camera


def test_only_a_calibration_of_this_camera_is_restored(tmp_path):
    keep(SavedCalibration, tmp_path / "saved", changed(CAMERA, focal_length_px=2850))
    rolling = changed(CAMERA, line_time_s=1e-5)
    assert restored(tmp_path / "saved", rolling) == changed(rolling, focal_length_px=2850)
    assert restored(tmp_path / "saved", changed(CAMERA, focal_length_px=2000)).focal_length_px == 2000


def test_a_camera_file_in_the_place_of_the_calibration_is_left_alone(camera_file):
    before = camera_file.read_bytes()
    keep(SavedCalibration, camera_file, changed(CAMERA, focal_length_px=2850))
    assert camera_file.read_bytes() == before


def test_a_dropped_calibration_goes_from_the_disk_at_once(tmp_path):
    saved = SavedCalibration(tmp_path / "saved", CAMERA, saver := Saver())
    for now_s, camera, exists in [(0, changed(CAMERA, focal_length_px=2850), True), (1, CAMERA, False)]:
        saved.keep(camera, now_s)
        saver.writer.finish()
        assert (tmp_path / "saved").exists() == exists


def test_one_that_a_cropped_camera_spoilt_is_not_restored(tmp_path):
    keep(SavedCalibration, tmp_path / "saved", changed(CAMERA, axis_px=(399.5, 299.5)))
    assert restored(tmp_path / "saved") is CAMERA


def test_the_defect_map_is_kept_for_a_sensor_of_that_size(tmp_path):
    defects = DefectMap(1024, 1024)
    for _ in range(3):
        defects.survey_spots([[7.0, 3.0, 1.0]])
    keep(SavedDefects, tmp_path / "map", defects)
    assert SavedDefects(tmp_path / "map", CAMERA, Saver()).places == [3 * 1024 + 7]
    assert SavedDefects(tmp_path / "map", changed(CAMERA, height=768), Saver()).places == []
