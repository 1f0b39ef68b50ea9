"""Uploads on disk, and a power cut at each step of a switch-over."""

import os
import shutil
from itertools import count

import numpy as np
import pytest
from support import CAMERA

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.executive.report import Report
from flightsw.links.codes import Slot
from flightsw.optics.camera import camera_text, changed
from flightsw.service.commands.uploads import Upload
from flightsw.service.session.event_log import ENTRIES_A_SEVERITY, EventLog
from flightsw.service.session.link_budget import loads
from flightsw.service.session.settings import RunSettings
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.saved_file import Saver
from flightsw.service.storage.state_folder import FileContent, FileKey, StateFolder

KEY = FileKey(Slot.CAMERA)


def install(state, focal_px):
    data = camera_text(changed(CAMERA, focal_length_px=focal_px)).encode()
    upload = Upload(state, KEY, FileContent.of(data))
    upload.take(upload.received, data[upload.received :])
    upload.write()
    state.switch(KEY, state.adopt(upload.path))


def focal_at_start(folder, camera_file, tables):
    state = StateFolder(folder, Saver())
    files = {KEY: camera_file, FileKey(Slot.TABLES): tables.origin}
    (setup,), _ = Launch(files=files, settings=RunSettings(), calibration=folder / "calibration.toml").set_up_from(
        state
    )
    state.close()
    return setup.start.camera.focal_length_px


def test_a_cut_before_any_write_leaves_the_old_file_or_the_new(tmp_path, camera_file, tables, monkeypatch):
    class PowerCut(BaseException):
        pass

    outcomes = []
    for last_step in count():
        state, steps = StateFolder(tmp_path / f"state{last_step}", Saver()), count()
        install(state, 2801)
        install(state, 2802)

        def failing(real, steps=steps, last_step=last_step):
            def call(*arguments, **keys):
                if next(steps) >= last_step:
                    raise PowerCut
                return real(*arguments, **keys)

            return call

        with monkeypatch.context() as patch:
            for name in ("fsync", "replace", "unlink"):
                patch.setattr(os, name, failing(getattr(os, name)))
            try:
                install(state, 2803)
                break
            except PowerCut:
                state.close()
        outcomes.append(focal_at_start(state.path, camera_file, tables))
        assert not list(state.path.glob(".*.part"))
    assert outcomes == sorted(outcomes) and set(outcomes) == {2802, 2803}


@pytest.mark.parametrize(
    ("damaged", "focal_px"),
    [
        ([2802], 2801),
        ([2802, 2801], 2800),
        (["manifest.json"], 2802),
        (["manifest.json", "manifest.json.copy"], 2800),
        (["calibration.toml"], 2802),
    ],
)
def test_the_tracker_starts_whatever_has_rotted(tmp_path, camera_file, tables, damaged, focal_px):
    state = StateFolder(tmp_path / "state", Saver())
    paths = {}
    for uploaded in (2801, 2802):
        install(state, uploaded)
        paths[uploaded] = state.in_use()[KEY]
    state.close()
    for name in damaged:
        (paths.get(name) or state.path / name).write_bytes(b"\xff rot")
    assert focal_at_start(state.path, camera_file, tables) == focal_px
    assert all(path.exists() for path in paths.values())


def test_pieces_may_come_in_any_order_overlap_and_repeat(tmp_path):
    rng, state = np.random.default_rng(0), StateFolder(tmp_path, Saver())
    data = rng.bytes(5000)
    upload = Upload(state, KEY, FileContent.of(data))
    while not upload.is_whole:
        offset = int(rng.integers(0, 5000)) if rng.random() < 0.9 else upload.received
        upload.take(offset, data[offset : offset + rng.integers(1, 300)])
        if rng.random() < 0.5:
            upload.write()
        if rng.random() < 0.02:
            upload = Upload(state, KEY, FileContent.of(data))
    upload.write()
    assert upload.path.read_bytes() == data
    with pytest.raises(InputError, match="past the end"):
        upload.take(4999, b"ab")


def test_an_upload_with_no_room_or_over_its_limit_is_refused(tmp_path, monkeypatch):
    state = StateFolder(tmp_path, Saver())
    with pytest.raises(InputError, match="1 to 1,000,000 bytes"):
        Upload(state, KEY, FileContent(1_000_001, 0))
    monkeypatch.setattr(shutil, "disk_usage", lambda path, real=shutil.disk_usage: real(path)._replace(free=1_000_100))
    with pytest.raises(InputError, match="disk is too full"):
        Upload(state, KEY, FileContent(200, 0))


def test_a_flood_of_routine_events_does_not_push_an_error_out_of_the_log():
    log, restored = EventLog(), EventLog()
    report = Report(1.5, *[None] * 15)
    for event in [events.WRONG_SIZE(width=1, height=2, file_width=3, file_height=4), *[events.FRAMES_RESUMED()] * 5000]:
        log.add(event, report)
    restored.restore(log.as_file())
    entries = list(restored.since(0))
    assert (len(entries), entries[0].arguments, entries[-1].index) == (1 + ENTRIES_A_SEVERITY, [1, 2, 3, 4], 5001)


def test_the_default_telemetry_fits_115200_baud_at_10_hz():
    assert sum(loads(RunSettings()).values()) < 0.4 * 11_520
