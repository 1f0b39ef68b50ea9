import subprocess
import sys

import pytest
from support import CAMERA

from flightsw import InputError
from flightsw.optics.camera import changed
from flightsw.service.storage.saved_calibration import SavedCalibration
from flightsw.service.storage.saved_defects import SavedDefects
from flightsw_ext.detect.defects import DefectMap

KILLER = """
import math, os, random, sys, time
from pathlib import Path
from flightsw import Camera
from flightsw.optics.camera import changed
from flightsw.service.storage.saved_calibration import SavedCalibration

random.seed(0)
path, given = Path(sys.argv[1]), Camera.from_fov(1024, 1024, 20)
cameras = [changed(given, focal_length_px=2900.5), changed(given, focal_length_px=3000.25, axis_px=(500.125, 520.5))]
SavedCalibration(path, given).keep(cameras[0], 0)
seen = []
for _ in range(200):
    saver = SavedCalibration(path, given)
    begun, begin = os.pipe()
    if not (child := os.fork()):
        os.write(begin, b".")
        for turn in range(10**9):
            saver.keep(cameras[turn % 2], 100 * turn)
    os.read(begun, 1)
    time.sleep(random.uniform(0, 0.02))
    os.kill(child, 9), os.waitpid(child, 0), os.close(begun), os.close(begin)
    seen.append(cameras.index(SavedCalibration(path, given).camera))
print(len(seen), len(set(seen)))
"""


@pytest.mark.process
def test_200_kills_during_saving_leave_the_old_or_the_new(tmp_path):
    assert subprocess.check_output([sys.executable, "-c", KILLER, tmp_path / "saved.toml"]).split() == [b"200", b"2"]


def test_only_a_calibration_of_this_camera_is_restored(tmp_path, camera_file):
    SavedCalibration(tmp_path / "saved", CAMERA).keep(changed(CAMERA, focal_length_px=2850), 0)
    assert SavedCalibration(tmp_path / "saved", changed(CAMERA, line_time_s=1e-5)).camera == changed(
        CAMERA, line_time_s=1e-5, focal_length_px=2850
    )
    assert SavedCalibration(tmp_path / "saved", changed(CAMERA, focal_length_px=2000)).camera.focal_length_px == 2000
    with pytest.raises(InputError, match="would be overwritten"):
        SavedCalibration(camera_file, CAMERA)


def test_a_dropped_calibration_goes_from_the_disk_at_once(tmp_path):
    saved = SavedCalibration(tmp_path / "saved", CAMERA)
    saved.keep(changed(CAMERA, focal_length_px=2850), 0)
    assert (tmp_path / "saved").exists()
    saved.keep(CAMERA, 1)
    assert not (tmp_path / "saved").exists()


def test_one_that_a_cropped_camera_spoilt_is_not_restored(tmp_path):
    SavedCalibration(tmp_path / "saved", CAMERA).keep(changed(CAMERA, axis_px=(399.5, 299.5)), 0)
    assert SavedCalibration(tmp_path / "saved", CAMERA).camera is CAMERA


def test_the_defect_map_is_kept_for_a_sensor_of_that_size(tmp_path, camera_file):
    defects = DefectMap(1024, 1024)
    for _ in range(3):
        defects.survey_spots([[7.0, 3.0, 1.0]])
    SavedDefects(tmp_path / "map", CAMERA).keep(defects, 0)
    assert SavedDefects(tmp_path / "map", CAMERA).places == [3 * 1024 + 7]
    assert SavedDefects(tmp_path / "map", changed(CAMERA, height=768)).places == []
    with pytest.raises(InputError, match="would be overwritten"):
        SavedDefects(camera_file, CAMERA)
