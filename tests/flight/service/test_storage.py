"""Saved files, growing outputs and a full disk, within one process."""

import errno
import os
import shutil
import threading
import time
import tracemalloc

import numpy as np
import PIL.Image
import pytest
from support import CAMERA, ORION, render, scene

from firmware_tables.errors import InputError
from firmware_tables.image import Tables
from flightsw import Camera
from flightsw.analysis.replay import replay
from flightsw.imaging.files import read_dark
from flightsw.links.camera_messages import SpotList
from flightsw.links.codes import Slot
from flightsw.links.direct import frame_of
from flightsw.links.message import Encoder
from flightsw.service.commands.self_test import self_test
from flightsw.service.session.linked_tracker import LinkedTracker
from flightsw.service.session.session import Input
from flightsw.service.session.settings import RunSettings
from flightsw.service.storage import recording
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.saved_file import SavedFile, Saver, Versioned, read_json
from flightsw.service.storage.state_folder import FileKey, StateFolder
from flightsw.service.storage.stream import Stream, StreamLayout
from flightsw.service.storage.table_guard import TableGuard
from flightsw.solving.tables import spec_for, tables_for
from flightsw.sources.source import Exposure
from flightsw.version import RELEASE_YEAR

KEY = FileKey(Slot.CAMERA)


@pytest.fixture
def launch(camera_file, tables):
    return Launch(files={KEY: camera_file, FileKey(Slot.TABLES): tables.origin}, settings=RunSettings())


@pytest.fixture
def recorded(launch):
    return RecordedSession(launch.set_up_all({}), [len], len, launch.saver)


def test_no_flipped_bit_of_a_saved_file_changes_what_is_loaded(tmp_path, monkeypatch):
    class Saved(Versioned):
        count: int

    monkeypatch.setattr(os, "fsync", lambda file: None)
    SavedFile(path := tmp_path / "file", Saver()).write(b'{"format":1,"count":7}\n')
    sound = path.read_bytes()
    for bit in range(0, 8 * len(sound), 3):
        path.write_bytes((int.from_bytes(sound) ^ 1 << bit).to_bytes(len(sound)))
        saver = Saver()
        assert SavedFile(path, saver).load(lambda path: read_json(path, Saved, 1)) == Saved(1, 7)
        saver.writer.finish()


def test_a_recording_says_where_it_has_a_gap_and_replays_past_it(recorded, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(recording, "_QUEUE_BYTES", 8000)
    recorded.record_to(tmp_path / "record", 1e9)
    writer, stall, encoder, rng = (
        recorded.recorder.stream.writer,
        threading.Event(),
        Encoder(),
        np.random.default_rng(0),
    )
    for frame in range(1, 100):
        if frame == 20:
            writer.submit(stall.wait)
        if frame == 70:
            stall.set()
        if not 20 <= frame < 70:
            writer.finish()
        recorded.now_s = frame / 10
        recorded.handle(Input.CAMERA, encoder.encode(SpotList.of(100_000 * frame, scene(ORION, rng)[0])))
    writer.finish()
    frames = [round(10 * report.time_s) for report in replay(tmp_path / "record", []) if report.valid]
    assert {*range(1, 20), *range(71, 100)} <= set(frames) and 69 not in frames
    assert recorded.write_failures == 99 - len(frames)
    assert "has a gap from" in capsys.readouterr().err


def test_the_black_box_keeps_whole_frames_as_their_spots(recorded, tmp_path):
    recorded.keep_black_box()
    rng = np.random.default_rng(0)
    for frame in range(1, 16):
        recorded.now_s = frame / 10
        recorded.handle(Input.FRAME, frame_of(Exposure(render(scene(ORION, rng, noise=0)[0], rng), frame / 10), 255))
    (tmp_path / "record").write_bytes(recorded.black_box.recording())
    assert (tmp_path / "record").stat().st_size < 40_000
    assert [report.valid for report in replay(tmp_path / "record", [])] == [True] * 15


def test_an_output_leaves_room_for_the_state_folder(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(total=10**9, free=60 * 10**6)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: usage)
    stream = Stream(tmp_path / "out", StreamLayout(b"a", 10**6), 1e9)
    stream.write(lambda: b"a line\n", 7)
    stream.writer.finish()
    assert stream.lost and (tmp_path / "out").read_bytes() == b""


def test_a_full_disk_fails_the_self_test_and_still_allows_a_revert(recorded, launch, tmp_path, monkeypatch):
    state = StateFolder(tmp_path / "state", Saver())
    (uploaded := state.path / "camera-0-1-00000000").write_text("x")
    state.switch(KEY, uploaded)

    def full_until_the_reserve_goes(file, real=os.fsync):
        if (state.path / "reserve").exists():
            raise OSError(errno.ENOSPC, "No space left on device")
        real(file)

    monkeypatch.setattr(os, "fsync", full_until_the_reserve_goes)
    state.revert(KEY)
    assert state.in_use() == {}
    with pytest.raises(InputError, match="No space left"):
        self_test(recorded, launch, state)()


def test_a_huge_dark_frame_is_refused_before_it_is_decoded(tmp_path):
    PIL.Image.new("1", (13_000, 13_000)).save(tmp_path / "dark.png")
    tracemalloc.start()
    with pytest.raises(InputError, match="13000 x 13000"):
        read_dark(tmp_path / "dark.png", (1024, 1024))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 20e6


@pytest.mark.parametrize(("year", "epoch"), [(1970, RELEASE_YEAR), (2031, 2031), (2106, RELEASE_YEAR)])
def test_a_clock_that_cannot_be_right_does_not_set_the_epoch(monkeypatch, year, epoch):
    monkeypatch.setattr(time, "time", lambda: (year - 1970) * 365.25 * 86_400)
    assert spec_for(Camera.from_fov(1024, 1024, 20)).epoch == epoch


def give_spots(recorded, frames, period_s):
    rng, encoder = np.random.default_rng(0), Encoder()
    for frame in range(1, frames + 1):
        recorded.now_s = frame * period_s
        recorded.handle(Input.CAMERA, encoder.encode(SpotList.of(round(1e6 * recorded.now_s), scene(ORION, rng)[0])))


def test_the_black_box_forgets_all_but_the_last_minute(recorded):
    recorded.keep_black_box()
    give_spots(recorded, 200, period_s=1.0)
    assert 140 < recorded.black_box.since_s < 175


def test_run_lines_go_on_in_a_new_part_when_one_is_full(recorded, tmp_path):
    recorded.write_lines_to(tmp_path / "out", 40_000)
    for _ in range(3):
        give_spots(recorded, 40, period_s=0.1)
        recorded.output.writer.finish()
    sizes = [path.stat().st_size for path in tmp_path.glob("out*")]
    assert len(sizes) > 1 and sum(sizes) <= 40_000


def test_an_output_with_no_path_is_standard_output(capfd):
    stream = Stream(None, StreamLayout(b"a", 10**6), 1e9)
    stream.write(lambda: b"a line\n", 7)
    stream.writer.finish()
    assert capfd.readouterr().out == "a line\n"


def test_damaged_tables_give_way_to_a_spare_that_is_a_copy_and_to_no_other(tables, tmp_path):
    other = tables_for(Camera.from_fov(1024, 1024, 60), "auto")
    for name, source in (("used", tables), ("other", other), ("copy", tables)):
        shutil.copy(source.origin, tmp_path / name)
    used = Tables.open(tmp_path / "used")
    guard, tracker = TableGuard(used, [tmp_path / "other", tmp_path / "copy"]), LinkedTracker(CAMERA, tables=used)
    with (tmp_path / "used").open("r+b") as file:
        file.seek(used.size_bytes // 2)
        file.write(b"damage")
    kind, cause = next(filter(None, (guard.step(tracker, 0.0) for _ in range(10_000))))
    assert (kind, cause.endswith("copy"), tracker.tables.checksum) == (Input.TABLES_SOUND, True, tables.checksum)


def test_a_file_that_cannot_be_written_is_a_failure_and_not_a_reader_that_has_gone(tmp_path):
    stream = Stream(tmp_path / "missing/out", StreamLayout(b"a", 10**6), 1e9)
    stream.write(lambda: b"a line\n", 7)
    stream.writer.finish()
    assert stream.writer.failed and not stream.is_reader_gone
