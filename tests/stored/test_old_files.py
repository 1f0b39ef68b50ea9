"""Files as each released format wrote them. They must open in every later release, so never regenerate them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from support import ORION, error_arcsec, scene

from firmware_tables.image import Tables
from flightsw import Camera, Solver
from flightsw.analysis.replay import replay
from flightsw.links import direct
from flightsw.links.codes import Slot
from flightsw.service.session.event_log import EventLog
from flightsw.service.storage.early_deaths import EarlyDeaths
from flightsw.service.storage.recording import read_recording
from flightsw.service.storage.saved_alignment import SavedAlignment
from flightsw.service.storage.saved_calibration import SavedCalibration
from flightsw.service.storage.saved_defects import SavedDefects
from flightsw.service.storage.saved_file import Saver
from flightsw.service.storage.state_folder import FileKey, StateFolder
from flightsw.solving.methods import METHODS
from flightsw.solving.tables import usable_methods

FOLDER = Path(__file__).parent / "format-1"


def test_table_image():
    spots, hip = scene(ORION, np.random.default_rng(0), focal=800, limit=2.3)
    for method in usable_methods(tables := Tables.open(FOLDER / "stars.tables")):
        assert np.array_equal(Solver(Camera.load(FOLDER / "camera.toml"), method, tables=tables).solve(spots).hip, hip)
    assert len(usable_methods(tables)) == len(METHODS) - 1  # GMTV's cells would be most of the file


def test_saved_calibration():
    restored = SavedCalibration(FOLDER / "calibration.toml", Camera.load(FOLDER / "camera.toml"), Saver()).camera
    assert (restored.focal_length_px, restored.axis, restored.axis_sigma_px) == (810.5, (510, 513), 0.25)


def test_recording():
    start, inputs = read_recording(FOLDER / "run.rec")
    session = start.session(Tables.open(FOLDER / "stars.tables"), len, len)
    reports = [report for given in inputs for report in session.handle(*given)]
    assert [(report.time_s, report.method) for report in reports] == [(0.1, "kosik"), (0.2, "track"), (0.3, "track")]
    assert error_arcsec(ORION, reports[-1].quaternion) == pytest.approx([0, 0, 0], abs=100)


def test_recording_of_format_2():
    """It starts from a saved calibration, has a host, and ends with a repeated frame."""
    start, inputs = read_recording(FOLDER.with_name("format-2") / "run.rec")
    assert (start.file_camera.focal_length_px, start.camera.focal_length_px, start.has_host) == (800, 810.5, True)
    session = start.session(Tables.open(FOLDER / "stars.tables"), len, len)
    reports = [report for given in inputs for report in session.handle(*given)]
    assert [report.method or report.reason for report in reports] == ["kosik", "track", "track", "frozen camera"]
    assert error_arcsec(ORION, reports[2].quaternion) == pytest.approx([0, 0, 0], abs=100)


def test_defect_map():
    path = FOLDER.with_name("defects-1") / "calibration.toml.defects"
    assert SavedDefects(path, Camera.load(FOLDER / "camera.toml"), Saver()).places == [3079, 513524]


def test_state_folder_alignment_and_event_log(tmp_path):
    state = StateFolder(shutil.copytree(FOLDER.with_name("state-1"), tmp_path / "state"), Saver())
    key, log = FileKey(Slot.CAMERA, 1), EventLog()
    assert state.is_sound(state.in_use()[key]) and Camera.load(state.in_use()[key]).focal_length_px == 2800.25
    files = [(0, 0, 0, 1), Camera.load(state.in_use()[key]).mounting_quaternion]
    aligned = SavedAlignment(state.path / "calibration.toml.alignment", Saver()).mounting(1, files)
    assert np.linalg.norm(error_arcsec(Rotation.from_quat(files[1]), aligned)) == pytest.approx(355, abs=25)
    log.restore((state.path / "events.jsonl").read_bytes())
    assert {(104, 1), (80, 1), (90, 0)} <= {(entry.number, entry.head) for entry in log.since(0)}


def test_recording_of_two_heads_with_a_switch_of_files():
    reports = list(replay(FOLDER.with_name("format-2") / "two-heads.rec", []))
    assert {(report.head, report.focal_length_px) for report in reports if report.valid} == {
        (0, 2800),
        (1, 2800),
        (1, 2800.25),
    }


def test_recording_of_format_3(capsys):
    """It has a whole frame's spots in the frame's place, a restart of the head, and a gap."""
    reports = list(replay(FOLDER.with_name("format-3") / "run.rec", [FOLDER / "stars.tables"]))
    assert [report.method for report in reports] == ["pyramid", "track", "track", "pyramid", "track"]
    assert error_arcsec(ORION, reports[-1].quaternion) == pytest.approx([0, 0, 0], abs=100)
    assert "has a gap" in capsys.readouterr().err


def test_raw_frame_in_a_recording_of_format_3():
    """It is packed 12-bit mono, with padding after each row."""
    ((_, _, data, _),) = read_recording(FOLDER.with_name("format-3") / "raw-frame.rec")[1]
    frame = direct.unpacked(data)
    assert frame.time_us == 500_000
    assert (np.asarray(frame.image) == (100 + 41 * np.arange(96)).reshape(8, 12)).all()


def test_state_folder_with_checksums(tmp_path):
    state = StateFolder(shutil.copytree(FOLDER.with_name("state-1-checksums"), tmp_path / "state"), saver := Saver())
    (in_use,), (proven,) = state.in_use().values(), state.proven().values()
    assert [Camera.load(path).focal_length_px for path in (in_use, proven)] == [802, 801]
    camera = Camera.load(FOLDER / "camera.toml")
    assert SavedCalibration(state.path / "calibration.toml", camera, saver).camera.focal_length_px == 810.5
    assert EarlyDeaths(state.path, saver).count == 2
    assert not saver.news
