"""The self-test: are the files still sound, do they solve, can state be stored, and does the camera speak?"""

import shutil
from collections.abc import Callable

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, write_text
from firmware_tables.image import Tables
from flightsw.executive.modes import Mode
from flightsw.links.codes import Slot
from flightsw.service.commands.trial import try_on_made_up_frames
from flightsw.service.commands.uploads import SPARE_BYTES
from flightsw.service.session.camera_feed import CameraFeed
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.state_folder import FileKey, StateFolder

_PROBE_BYTES = 8192  # an empty file fits on a full disk


def self_test(recorded: RecordedSession, launch: Launch, state: StateFolder | None) -> Callable[[], str]:
    """Return the self-test as a job for the worker. The job returns its findings, or raises InputError at a fault."""
    in_use, uploaded, settings = list(recorded.setups), state.in_use() if state else {}, recorded.session.settings
    cameras = [_camera_state(feed) for feed in recorded.session.feeds]

    def check_head(head: int) -> str:
        if Tables.open(in_use[head].files[FileKey(Slot.TABLES, head)]).checksum != in_use[head].tables.checksum:
            raise InputError("the table file is no longer the one in use")
        setup = launch.set_up(uploaded, head)  # as the next start would
        solved = try_on_made_up_frames(setup._replace(start=msgspec.structs.replace(setup.start, settings=settings)))
        is_well, camera = cameras[head]
        if not is_well:
            raise InputError(camera)
        return f"{solved}; {camera}"

    def job() -> str:
        if state:
            for key, path in uploaded.items():
                if not state.is_sound(path):
                    raise InputError(f"{key} fails its checksum")
            _check_folder(state)
        findings = ["the files are sound"]
        for head in range(len(in_use)):
            name = f"head {head}: " if len(in_use) > 1 else ""
            try:
                findings.append(name + check_head(head))
            except InputError as error:
                raise InputError(f"{name}{error}") from error
        return "; ".join(findings)

    return job


def _check_folder(state: StateFolder) -> None:
    if damaged := state.damaged_spares():
        raise InputError(f"{damaged[0].name}, which is kept as a fallback, is damaged or missing")
    write_text(probe := state.path / "self-test", " " * _PROBE_BYTES)
    with blaming(probe, "remove"):
        probe.unlink()
        free = shutil.disk_usage(state.path).free
    if free < SPARE_BYTES:
        raise InputError(f"the disk is full: {free:,} bytes are free")
    state.keep_reserve()


def _camera_state(feed: CameraFeed) -> tuple[bool, str]:
    if not feed.control.has_right_size:
        return False, "the camera's size differs from the camera file's"
    if feed.tracker.mode is Mode.STANDBY:
        return True, "the camera is idle"
    return not feed.is_silent, f"the camera is {'silent' if feed.is_silent else 'sending'}"
