"""From an upload to a file in use: it is verified whole, tried for sense, and only then switched in."""

from collections.abc import Callable
from pathlib import Path

import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import replacing
from flightsw.executive import events
from flightsw.links.camera_messages import Hello
from flightsw.links.codes import FileState, Slot
from flightsw.links.fields import as_text
from flightsw.links.file_messages import FileStatus
from flightsw.optics.camera import Camera
from flightsw.service.commands.trial import try_on_made_up_frames, try_on_real_stars
from flightsw.service.commands.uploads import Upload, require_uploadable
from flightsw.service.commands.worker import Worker
from flightsw.service.session.link_budget import require_fit
from flightsw.service.session.settings import settings_file, with_uploaded
from flightsw.service.storage.launch import Launch, Setup
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.state_folder import Content, FileKey, StateFolder

_NO_FILE = Content(0, 0)


class Installer:
    """It does one switch-over at a time. The outcome of each is sent as FileStatus."""

    def __init__(self, flight: RecordedSession, launch: Launch, state: StateFolder | None, worker: Worker) -> None:
        self._flight, self._launch, self._folder, self._worker = flight, launch, state, worker
        self._upload: Upload | None = None
        self._checking: tuple[FileKey, Content] | None = None
        self._refusal: FileStatus | None = None  # the latest, until a host that may have missed it has asked

    def begin(self, key: FileKey, content: Content) -> None:
        state, refusal, self._refusal = self._state, self._refusal, None
        is_damaged = key.slot is Slot.TABLES and self._flight.session.feeds[key.head].tables_are_lost
        if self._checking == (key, content):
            self._tell(key, FileState.CHECKING, content)
        elif refusal and (refusal.slot, refusal.head, refusal.size, refusal.checksum) == (*key, *content):
            self._flight.session.downlink.tell(refusal)
        elif state.in_use().get(key) == state.path_of(key, content) and not is_damaged:
            if key.slot is Slot.SETTINGS:  # parameters may have been set since it was uploaded
                self._flight.use_settings(with_uploaded(self._launch.settings, state.path_of(key, content)))
            self._tell(key, FileState.IN_USE, content)
        else:
            self._require_idle()
            self._upload = upload = Upload(state, key, content)
            if upload.is_whole:
                self._install(upload)
            else:
                self._tell(key, FileState.RECEIVING, content, upload.received)

    def take(self, checksum: int, offset: int, piece: bytes) -> None:
        if self._checking and self._checking[1].checksum == checksum:
            return  # a piece that was sent again, since its Ack was lost
        if not (upload := self._upload) or upload.content.checksum != checksum:
            raise InputError("no such upload is under way; send BeginUpload")
        upload.take(offset, piece)
        if upload.is_whole:
            self._require_idle()
            self._install(upload)

    def revert(self, key: FileKey) -> None:
        require_uploadable(key.slot)
        self._require_idle()
        state = self._state
        previous = state.previous(key)

        def fetch() -> Path | None:
            if previous and not state.is_sound(previous):
                raise InputError("the previous file fails its checksum")
            return previous

        self._switch(key, _NO_FILE, fetch, lambda: state.revert(key), is_new=False)

    def save_settings(self) -> None:
        """They are in use already, and the file is small, so the Ack can wait for it."""
        self._require_idle()
        key, text = FileKey(Slot.SETTINGS), settings_file(self._flight.session.settings)
        with replacing(path := self._state.path_of(key, Content.of(text))) as file:
            file.write(text)
        self._state.switch(key, path)

    @property
    def _state(self) -> StateFolder:
        if not self._folder:
            raise InputError("this needs a tracker that was started with --state")
        return self._folder

    def _require_idle(self) -> None:
        if self._checking:
            raise InputError(f"busy checking {self._checking[0]}; try again")

    def _install(self, upload: Upload) -> None:
        state, key, content = self._state, upload.key, upload.content
        self._upload = None

        def fetch() -> Path:
            if Content.of_file(upload.path) != content:
                upload.path.unlink()
                raise InputError("it fails its checksum")
            return state.adopt(upload.path)

        self._switch(key, content, fetch, lambda: state.switch(key, state.path_of(key, content)), is_new=True)

    def _switch(
        self, key: FileKey, content: Content, fetch: Callable[[], Path | None], commit: Callable[[], None], is_new: bool
    ) -> None:
        """`fetch` gives the file, or None for the command line's, and `commit` makes the choice last."""
        flight, state = self._flight, self._state
        session, present = flight.session, flight.setups[key.head]
        settings, hello, stars = session.settings, session.feeds[key.head].control.hello, flight.latest_stars(key.head)
        present = present._replace(start=present.start.resumed(session, flight.now_s))
        others = {other: path for other, path in state.in_use().items() if other != key}

        def prepare() -> tuple[Setup, Content]:
            path = fetch()
            if is_new and path and hello and key.slot is Slot.CAMERA:
                _require_size(Camera.load(path), hello)
            setup = self._launch.set_up(others | ({key: path} if path else {}), key.head)
            if key.slot is not Slot.SETTINGS:
                setup = setup._replace(start=msgspec.structs.replace(setup.start, settings=settings))
            setup.start.tracker(setup.tables)  # which checks the tables' types, shapes and indices
            # A file that has served before needs no trial, and must come back whatever has happened since.
            if is_new:
                require_fit(setup.start.settings, settings, setup.start.host_baud, len(session.feeds))
                try_on_made_up_frames(setup)
                try_on_real_stars(setup, present, stars)
            commit()
            return setup, content if is_new or key not in setup.files else Content.of_file(setup.files[key])

        self._checking = (key, content)
        self._tell(key, FileState.CHECKING, content)
        self._worker.submit(prepare, lambda done: self._finish(key, *done), lambda why: self._refuse(key, content, why))

    def _finish(self, key: FileKey, setup: Setup, content: Content) -> None:
        self._checking = None
        if key.slot is Slot.SETTINGS:
            self._flight.use_settings(setup.start.settings)
        else:
            self._flight.switch_to(setup)
        self._flight.announce(events.FILE_IN_USE(name=str(key), checksum=content.checksum), key.head)
        self._tell(key, FileState.IN_USE, content)

    def _refuse(self, key: FileKey, content: Content, reason: str) -> None:
        self._checking, state = None, self._state
        state.discard_unused()
        reason = reason.replace(str(state.path_of(key, content)), str(key)).replace(f"{state.path}/", "")
        self._flight.announce(events.FILE_REFUSED(name=str(key), reason=reason), key.head)
        self._refusal = FileStatus(*key, FileState.REFUSED, *content, 0, as_text(reason))
        self._flight.session.downlink.tell(self._refusal)

    def _tell(self, key: FileKey, state: FileState, content: Content, received: int | None = None) -> None:
        self._flight.session.downlink.tell(
            FileStatus(*key, state, *content, content.size if received is None else received)
        )


def _require_size(camera: Camera, hello: Hello) -> None:
    if (camera.width, camera.height) != (hello.width, hello.height):
        raise InputError(
            f"it is for {camera.width} x {camera.height} pixels, and the camera has {hello.width} x {hello.height}"
        )
