"""The self-test: are the files still sound, do they solve, can state be stored, and does the camera speak?"""

from collections.abc import Callable

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, write_text
from firmware_tables.image import Tables
from flightsw.executive.modes import Mode
from flightsw.links.codes import Slot
from flightsw.service.flight import Flight
from flightsw.service.launch import Launch
from flightsw.service.state_folder import FileKey, StateFolder
from flightsw.service.trial import try_on_made_up_frames


def self_test(flight: Flight, launch: Launch, state: StateFolder | None) -> Callable[[], str]:
    """A job for the worker. It returns what it found, or raises InputError with the first fault."""
    feed, in_use, uploaded = flight.session.feed, flight.setup, state.in_use() if state else {}
    settings, is_idle = flight.session.settings, feed.tracker.mode is Mode.STANDBY
    is_silent, has_right_size = feed.is_silent and not is_idle, feed.control.has_right_size

    def job() -> str:
        if state:
            for key, path in uploaded.items():
                if not state.is_sound(path):
                    raise InputError(f"{key} fails its checksum")
            write_text(probe := state.path / "self-test", "")
            with blaming(probe, "remove"):
                probe.unlink()
        if Tables.open(in_use.files[FileKey(Slot.TABLES)]).checksum != in_use.tables.checksum:
            raise InputError("the table file is no longer the one in use")
        setup = launch.set_up(uploaded)  # as the next start would
        solved = try_on_made_up_frames(setup._replace(start=msgspec.structs.replace(setup.start, settings=settings)))
        if not has_right_size:
            raise InputError("the camera's size is not its file's")
        if is_silent:
            raise InputError("the camera is silent")
        return f"the files are sound; {solved}; the camera is {'idle' if is_idle else 'sending'}"

    return job
