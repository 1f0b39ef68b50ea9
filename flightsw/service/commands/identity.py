"""Identity: the version, and the checksums of the files in use."""

from pathlib import Path

from flightsw.links.codes import Slot
from flightsw.links.operations_messages import Identity
from flightsw.service.commands.worker import Worker
from flightsw.service.session.settings import settings_file
from flightsw.service.session.telemetry import Pace
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.state_folder import FileContent, FileKey, Files
from flightsw.version import VERSION


class Identities:
    def __init__(self, recorded: RecordedSession, worker: Worker) -> None:
        self.is_wanted = False  # Set this to send Identity once, whatever its rate.
        self._recorded, self._worker, self._pace = recorded, worker, Pace()
        self._files: Files = {}
        self._checksums: dict[FileKey, int] | None = None  # of those files, once the worker has read them

    def send_due(self) -> None:
        recorded, session = self._recorded, self._recorded.session
        files = {key: path for setup in recorded.setups for key, path in setup.files.items()}
        if files != self._files:
            self._read(files)
        if self._checksums is None:
            return
        if self.is_wanted or self._pace.allows(recorded.now_s, session.settings.identity_hz):
            for head in range(len(session.feeds)):
                session.downlink.offer(self._identity(head, self._checksums), is_asked_for=self.is_wanted)
        self.is_wanted = False

    def _read(self, files: Files) -> None:
        def keep(checksums: dict[FileKey, int]) -> None:
            if files == self._files:
                self._checksums = checksums

        self._files, self._checksums = files, None
        self._worker.submit(lambda: {key: _checksum(path) for key, path in files.items()}, keep, lambda _: keep({}))

    def _identity(self, head: int, checksums: dict[FileKey, int]) -> Identity:
        session = self._recorded.session
        tracker = session.feeds[head].tracker
        return Identity(
            head=head,
            heads=len(session.feeds),
            tables_checksum=checksums.get(FileKey(Slot.TABLES, head), 0),
            camera_checksum=checksums.get(FileKey(Slot.CAMERA, head), 0),
            dark_checksum=checksums.get(FileKey(Slot.DARK, head), 0),
            settings_checksum=FileContent.of(settings_file(session.settings)).checksum,
            is_recalibrated=tracker.camera != tracker.file_camera,
            data=VERSION.encode(),
        )


def _checksum(path: Path) -> int:
    """The file's CRC-32, or 0 for a pipe, which cannot be read a second time."""
    return FileContent.of_file(path).checksum if path.is_file() else 0
