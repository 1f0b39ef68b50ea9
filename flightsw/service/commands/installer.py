"""Installing an upload: its checksum is verified, it is tried on test frames, and only then is it put into use."""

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
from flightsw.service.session.downlink import Reply
from flightsw.service.session.link_budget import require_fit
from flightsw.service.session.settings import settings_file, with_uploaded
from flightsw.service.storage.launch import Launch, Setup
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.state_folder import FileContent, FileKey, StateFolder

_NO_FILE = FileContent(0, 0)


class Installer:
    """Installs one file at a time, and sends each outcome as FileStatus."""

    def __init__(self, recorded: RecordedSession, launch: Launch, state: StateFolder | None, worker: Worker) -> None:
        self._recorded, self._launch, self._folder, self._worker = recorded, launch, state, worker
        self._upload: Upload | None = None
        self._is_writing = False  # the worker has been asked to write the upload's pieces
        self._write_problem: str | None = None  # the write error that ended the upload
        self._reply: Reply | None = None  # answers the latest command about a file
        self._checking: tuple[FileKey, FileContent] | None = None
        # The latest refusal is kept until the next BeginUpload, in case the host missed it.
        self._refusal: FileStatus | None = None

    def begin(self, key: FileKey, content: FileContent) -> None:
        state, refusal, self._refusal = self._state, self._refusal, None
        self._reply = self._recorded.session.downlink.reply
        is_damaged = key.slot is Slot.TABLES and self._recorded.session.feeds[key.head].tables_are_lost
        if self._checking == (key, content):
            self._tell(key, FileState.CHECKING, content)
        elif refusal and (refusal.slot, refusal.head, refusal.size, refusal.checksum) == (*key, *content):
            self._recorded.session.downlink.tell(refusal)
        elif state.in_use().get(key) == state.path_of(key, content) and not is_damaged:
            if key.slot is Slot.SETTINGS:  # parameters may have been set since it was uploaded
                self._recorded.use_settings(with_uploaded(self._launch.settings, state.path_of(key, content)))
            self._tell(key, FileState.IN_USE, content)
        else:
            self._require_idle()
            if not (self._upload and (self._upload.key, self._upload.content) == (key, content)):
                if self._is_writing:
                    raise InputError("busy writing an earlier upload; try again")
                self._upload, self._write_problem = Upload(state, key, content), None
            upload = self._upload
            if upload.is_whole:
                self._install(upload)
            else:
                self._tell(key, FileState.RECEIVING, content, upload.received)

    def take(self, checksum: int, offset: int, piece: bytes) -> None:
        if self._checking and self._checking[1].checksum == checksum:
            return  # a piece that was sent again, since its Ack was lost
        if not (upload := self._upload) or upload.content.checksum != checksum:
            raise InputError(self._write_problem or "no such upload is under way; send BeginUpload")
        upload.take(offset, piece)
        if upload.is_whole:
            self._require_idle()
            self._reply = self._recorded.session.downlink.reply
            self._install(upload)
        else:
            self._write(upload)

    def revert(self, key: FileKey) -> None:
        require_uploadable(key.slot)
        self._require_idle()
        state, self._reply = self._state, self._recorded.session.downlink.reply
        previous = state.previous(key)

        def fetch() -> Path | None:
            if previous and not state.is_sound(previous):
                raise InputError("the previous file fails its checksum")
            return previous

        self._switch(key, _NO_FILE, fetch, lambda: state.revert(key), is_new=False)

    def save_settings(self) -> None:
        """Save the settings that are in use. The Ack is sent only once they are on the disk."""
        self._require_idle()
        key, text = FileKey(Slot.SETTINGS), settings_file(self._recorded.session.settings)
        state, content, reply = self._state, FileContent.of(text), self._recorded.session.downlink.reply
        path = state.path_of(key, content)
        if state.has_chosen(key, path):
            return

        def save() -> None:
            with replacing(path) as file:
                file.write(text)
            state.switch(key, path)

        def finish(problem: str | None) -> None:
            self._checking = None
            if problem:
                reply.refuse(problem)
            else:
                reply.acknowledge()

        self._checking, reply.is_ack_deferred = (key, content), True
        self._worker.submit(save, finish, finish)

    @property
    def _state(self) -> StateFolder:
        if not self._folder:
            raise InputError("this needs a tracker that was started with --state")
        return self._folder

    def _require_idle(self) -> None:
        if self._checking:
            raise InputError(f"busy checking {self._checking[0]}; try again")

    def _write(self, upload: Upload) -> None:
        def written(_: None) -> None:
            self._is_writing = False
            if upload is self._upload:
                self._write(upload)

        def failed(problem: str) -> None:
            self._is_writing = False
            if upload is self._upload:
                self._upload, self._write_problem = None, problem

        if not (self._is_writing or upload.is_written):
            self._is_writing = True
            self._worker.submit(upload.write, written, failed)

    def _install(self, upload: Upload) -> None:
        state, key, content = self._state, upload.key, upload.content
        self._upload = None

        def fetch() -> Path:
            upload.write()
            if FileContent.of_file(upload.path) != content:
                upload.path.unlink()
                raise InputError("it fails its checksum")
            return state.adopt(upload.path)

        self._switch(key, content, fetch, lambda: state.switch(key, state.path_of(key, content)), is_new=True)

    def _switch(
        self,
        key: FileKey,
        content: FileContent,
        fetch: Callable[[], Path | None],
        commit: Callable[[], None],
        is_new: bool,
    ) -> None:
        """Check a file on the worker's thread, and then put it into use.

        `fetch` returns its path, or None to use the command line's file. `commit` records the choice in the manifest.
        """
        recorded, state = self._recorded, self._state
        session, present = recorded.session, recorded.setups[key.head]
        settings, hello = session.settings, session.feeds[key.head].control.hello
        stars = recorded.latest_stars(key.head)
        present = present._replace(start=present.start.resumed(session, recorded.now_s))
        others = {other: path for other, path in state.in_use().items() if other != key}

        def prepare() -> tuple[Setup, FileContent]:
            path = fetch()
            if is_new and path and hello and key.slot is Slot.CAMERA:
                _require_size(Camera.load(path), hello)
            setup = self._launch.set_up(others | ({key: path} if path else {}), key.head)
            if key.slot is not Slot.SETTINGS:
                setup = setup._replace(start=msgspec.structs.replace(setup.start, settings=settings))
            setup.start.tracker(setup.tables)  # Building a tracker checks the tables' types, shapes and indices.
            # A file that has served before needs no trial, and must come back whatever has happened since.
            if is_new:
                heads, has_site = len(session.feeds), present.start.site is not None
                require_fit(setup.start.settings, settings, setup.start.host_baud, heads, has_site)
                try_on_made_up_frames(setup)
                try_on_real_stars(setup, present, stars)
            commit()
            if is_new or key not in setup.files:
                return setup, content
            return setup, FileContent.of_file(setup.files[key])

        self._checking = (key, content)
        self._tell(key, FileState.CHECKING, content)
        self._worker.submit(prepare, lambda done: self._finish(key, *done), lambda why: self._refuse(key, content, why))

    def _finish(self, key: FileKey, setup: Setup, content: FileContent) -> None:
        self._checking = None
        if key.slot is Slot.SETTINGS:
            self._recorded.use_settings(setup.start.settings)
        else:
            self._recorded.switch_to(setup)
        self._recorded.announce(events.FILE_IN_USE(name=str(key), checksum=content.checksum), key.head)
        self._tell(key, FileState.IN_USE, content)

    def _refuse(self, key: FileKey, content: FileContent, reason: str) -> None:
        self._checking, state = None, self._state
        self._worker.submit(lambda: state.discard_refused(state.path_of(key, content)))
        reason = reason.replace(str(state.path_of(key, content)), str(key)).replace(f"{state.path}/", "")
        self._recorded.announce(events.FILE_REFUSED(name=str(key), reason=reason), key.head)
        self._refusal = FileStatus(*key, FileState.REFUSED, *content, 0, as_text(reason))
        self._answer(self._refusal)

    def _tell(self, key: FileKey, state: FileState, content: FileContent, received: int | None = None) -> None:
        self._answer(FileStatus(*key, state, *content, content.size if received is None else received))

    def _answer(self, status: FileStatus) -> None:
        if self._reply:
            self._reply.tell(status)


def _require_size(camera: Camera, hello: Hello) -> None:
    if (camera.width, camera.height) != (hello.width, hello.height):
        raise InputError(
            f"it is for {camera.width} x {camera.height} pixels, and the camera has {hello.width} x {hello.height}"
        )
