"""The commands that need more than the session: files, the self-test, saving and restarting."""

from collections.abc import Callable
from pathlib import Path

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.links import file_messages as files
from flightsw.links import operations_messages as messages
from flightsw.links.codes import Slot
from flightsw.links.fields import as_text
from flightsw.links.framing import frame
from flightsw.links.host_messages import Health
from flightsw.links.message import Message
from flightsw.service.commands.captures import Captures
from flightsw.service.commands.downloads import Downloads
from flightsw.service.commands.gatekeeper import Gatekeeper
from flightsw.service.commands.identity import Identities
from flightsw.service.commands.installer import Installer
from flightsw.service.commands.self_test import self_test
from flightsw.service.commands.worker import Worker
from flightsw.service.session.session import Input
from flightsw.service.session.settings import PARAMETERS, settings_file
from flightsw.service.session.telemetry import Pace
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.saved_alignment import alignment_text
from flightsw.service.storage.saved_calibration import calibration_text
from flightsw.service.storage.saved_defects import defects_text
from flightsw.service.storage.state_folder import Content, FileKey, StateFolder

_OWN_COMMANDS = {
    *files.FROM_HOST,
    messages.RequestStatus.APID,
    messages.ListParameters.APID,
    messages.SaveParameters.APID,
    messages.RestoreDefaults.APID,
    messages.SelfTest.APID,
    messages.Restart.APID,
}
_SAVED_AT_ONCE = (messages.RestoreCamera.APID, messages.ClearDefects.APID)


class Operations:
    """`port_counts` gives the counts in Health that only the ports know."""

    def __init__(
        self,
        flight: RecordedSession,
        launch: Launch,
        state: StateFolder | None,
        gatekeeper: Gatekeeper,
        worker: Worker,
        port_counts: Callable[[], dict[str, int]] = dict,
    ) -> None:
        self.wants_restart = False
        self._flight, self._launch, self._state, self._worker = flight, launch, state, worker
        self._gatekeeper, self._port_counts, self._downlink = gatekeeper, port_counts, flight.session.downlink
        self._installer, self._downloads = Installer(flight, launch, state, worker), Downloads(self._downlink, worker)
        self._captures, self._identities = Captures(flight, state, worker), Identities(flight, worker)
        self._health_pace = Pace()

    def take(self, data: bytes) -> None:
        """Bytes from the host. The session, and so the recording, is given only commands that were admitted."""
        for packet in self._gatekeeper.admit(data):
            if packet.apid in _OWN_COMMANDS:
                self._downlink.answer(packet, self._obey)
                continue
            self._flight.handle(Input.HOST, frame(packet))
            if packet.apid in _SAVED_AT_ONCE:
                self._flight.save(is_urgent=True)

    def tick(self) -> None:
        self._captures.tick()
        if self._downlink.is_connected:
            self._identities.send_due()
            if self._health_pace.allows(self._flight.now_s, self._flight.session.settings.health_hz):
                self._downlink.tell(self.health())

    def close(self) -> None:
        self._downloads.close()
        self._captures.save_log()

    def health(self) -> Health:
        commands = self._gatekeeper.deframer.counts
        return self._flight.session.health(
            self._flight.now_s,
            corrupt_commands=commands.corrupt + commands.oversized,
            unauthorised_commands=self._gatekeeper.unauthorised,
            write_failures=self._flight.all_write_failures,
            **self._port_counts(),
        )

    def _obey(self, command: Message) -> None:
        match command:
            case files.UploadData(checksum, offset, piece):
                self._installer.take(checksum, offset, piece)
            case files.BeginUpload(slot, head, size, checksum):
                self._installer.begin(FileKey.of(slot, head), Content(size, checksum))
            case files.RevertFile(slot, head):
                self._installer.revert(FileKey.of(slot, head))
            case files.OpenDownload(slot, head):
                self._downloads.open(key := FileKey.of(slot, head), self._source_of(key))
            case files.ReadFile():
                self._downloads.read(command)
            case files.CaptureFile(slot, head):
                self._capture(FileKey.of(slot, head))
            case messages.RequestStatus():
                self._downlink.tell(self.health())
                self._identities.is_wanted = True
                for telemetry in self._flight.session.telemetry:
                    telemetry.wants_status = True
            case messages.ListParameters():
                self._downlink.bulk["parameters"] = iter(self._parameter_list())
            case messages.SaveParameters():
                self._installer.save_settings()
            case messages.RestoreDefaults():
                self._flight.use_settings(self._launch.settings)
            case messages.SelfTest():
                self._worker.require_room()
                job = self_test(self._flight, self._launch, self._state)
                self._worker.submit(job, lambda found: self._tell_result(True, found), self._tell_failure)
            case messages.Restart():
                self.wants_restart = True

    def _source_of(self, key: FileKey) -> bytes | Path | None:
        tracker = self._flight.session.feeds[key.head].tracker
        match key.slot:
            case Slot.SETTINGS:
                return settings_file(self._flight.session.settings)
            case Slot.CALIBRATION:
                return calibration_text(tracker.camera, tracker.file_camera).encode()
            case Slot.DEFECTS:
                return defects_text(tracker.defects).encode()
            case Slot.ALIGNMENT:
                return alignment_text(tracker.assembly.alignment).encode() if tracker.assembly else None
            case Slot.EVENTS | Slot.FRAME | Slot.RECORDING:
                return self._captures.source_of(key)
        return self._flight.setups[key.head].files.get(key)

    def _capture(self, key: FileKey) -> None:
        self._worker.require_room()
        if key.slot is Slot.FRAME:
            self._flight.session.feeds[key.head].request_frame(
                "capture", True, lambda whole: self._captures.keep_frame(key, whole)
            )
        elif key.slot is Slot.RECORDING:
            self._captures.keep_recording()
        else:
            raise InputError("only the FRAME and RECORDING slots can be captured")

    def _parameter_list(self) -> list[Message]:
        settings, defaults = self._flight.session.settings, self._launch.settings
        entries: list[Message] = []
        for index, (name, setting) in enumerate(PARAMETERS.items()):
            (least, most), value, default = setting.limits or (0, 1), getattr(settings, name), getattr(defaults, name)
            entries.append(messages.ParameterEntry(index, len(PARAMETERS), value, default, least, most, name.encode()))
        return entries

    def _tell_failure(self, findings: str) -> None:
        self._tell_result(False, findings)

    def _tell_result(self, passed: bool, findings: str) -> None:
        self._flight.announce(events.SELF_TEST_PASSED() if passed else events.SELF_TEST_FAILED(findings=findings))
        self._downlink.tell(messages.SelfTestResult(passed, as_text(findings)))
