"""The commands that need more than the session: files, the self-test, saving and restarting."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from firmware_tables.errors import InputError
from flightsw.executive import events
from flightsw.links import file_messages as files
from flightsw.links import operations_messages as messages
from flightsw.links.clients import MOST_CLIENTS, ONLY_CLIENT, seat_of
from flightsw.links.codes import Slot
from flightsw.links.fields import as_text
from flightsw.links.framing import frame
from flightsw.links.host_messages import Health
from flightsw.links.message import Message
from flightsw.service.commands.captures import CAPTURED_SLOTS, Captures
from flightsw.service.commands.downloads import Downloads
from flightsw.service.commands.gatekeeper import Gatekeeper
from flightsw.service.commands.identity import Identities
from flightsw.service.commands.installer import Installer
from flightsw.service.commands.self_test import self_test
from flightsw.service.commands.worker import Worker
from flightsw.service.session.downlink import Reply
from flightsw.service.session.link_budget import CommandMeter
from flightsw.service.session.session import Input
from flightsw.service.session.settings import PARAMETERS, settings_file
from flightsw.service.session.telemetry import Pace
from flightsw.service.storage.launch import Launch
from flightsw.service.storage.recorded_session import RecordedSession
from flightsw.service.storage.saved_alignment import alignment_text
from flightsw.service.storage.saved_calibration import calibration_text
from flightsw.service.storage.saved_defects import defects_text
from flightsw.service.storage.state_folder import FileContent, FileKey, StateFolder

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
        recorded: RecordedSession,
        launch: Launch,
        state: StateFolder | None,
        gatekeeper: Gatekeeper,
        worker: Worker,
        port_counts: Callable[[], dict[str, int]] = dict,
    ) -> None:
        self.wants_restart = False
        self._recorded, self._launch, self._state, self._worker = recorded, launch, state, worker
        self._gatekeeper, self._port_counts, self._downlink = gatekeeper, port_counts, recorded.session.downlink
        self.on_file_change: Callable[[], None] = lambda: None  # called when the host starts to change a file
        self._installer = Installer(recorded, launch, state, worker)
        self._downloads = [Downloads(self._downlink, worker) for _ in range(MOST_CLIENTS)]  # one for each seat
        self._captures, self._identities = Captures(recorded, state), Identities(recorded, worker)
        self._health_pace, self._command_meter = Pace(), CommandMeter(self._downlink.baud)

    def take(self, data: bytes, client: int = ONLY_CLIENT) -> None:
        """Bytes from the host. The session, and so the recording, is given only commands that were admitted."""
        self._downlink.client = client
        for packet in self._gatekeeper.admit(data):
            if packet.apid in _OWN_COMMANDS:
                self._downlink.answer(packet, self._obey)
                continue
            self._recorded.handle(Input.HOST, frame(packet))
            if share := self._command_meter.take(packet, self._gatekeeper.has_key, self._recorded.now_s):
                self._recorded.announce(events.LINK_FULL(percent=100 * share))
            if packet.apid in _SAVED_AT_ONCE:
                self._recorded.save(is_urgent=True)

    def tick(self) -> None:
        self._captures.tick()
        if self._downlink.is_connected:
            self._identities.send_due()
            if self._health_pace.allows(self._recorded.now_s, self._recorded.session.settings.health_hz):
                self._downlink.tell(self.health())

    def close(self) -> None:
        for downloads in self._downloads:
            downloads.close()
        self._captures.save_log(is_urgent=True)

    def health(self) -> Health:
        commands = self._gatekeeper.counts
        return self._recorded.session.health(
            self._recorded.now_s,
            corrupt_commands=commands.corrupt + commands.oversized,
            unauthorised_commands=self._gatekeeper.unauthorised,
            write_failures=self._recorded.write_failures,
            **self._port_counts(),
        )

    def _obey(self, command: Message) -> None:
        downloads, reply = self._downloads[seat_of(self._downlink.client)], self._downlink.reply
        if isinstance(command, files.BeginUpload | files.RevertFile | messages.SaveParameters):
            self.on_file_change()
        match command:
            case files.UploadData(checksum, offset, piece):
                self._installer.take(checksum, offset, piece)
            case files.BeginUpload(slot, head, size, checksum):
                self._installer.begin(FileKey.of(slot, head), FileContent(size, checksum))
            case files.RevertFile(slot, head):
                self._installer.revert(FileKey.of(slot, head))
            case files.OpenDownload(slot, head):
                downloads.open(key := FileKey.of(slot, head), self._source_of(key))
            case files.ReadFile():
                downloads.read(command)
            case files.CaptureFile(slot, head):
                self._capture(FileKey.of(slot, head))
            case messages.RequestStatus():
                self._downlink.tell(self.health())
                self._identities.is_wanted = True
                for telemetry in self._recorded.session.telemetry:
                    telemetry.wants_status = True
            case messages.ListParameters():
                self._downlink.send_in_bulk("parameters", iter(self._parameter_list()))
            case messages.SaveParameters():
                self._installer.save_settings()
            case messages.RestoreDefaults():
                self._recorded.use_settings(self._launch.settings)
            case messages.SelfTest():
                self._worker.require_room()
                job = self_test(self._recorded, self._launch, self._state)
                self._worker.submit(
                    job, partial(self._tell_result, reply, True), partial(self._tell_result, reply, False)
                )
            case messages.Restart():
                self.wants_restart = True

    def _source_of(self, key: FileKey) -> bytes | Path | None:
        tracker = self._recorded.session.feeds[key.head].tracker
        match key.slot:
            case Slot.SETTINGS:
                return settings_file(self._recorded.session.settings)
            case Slot.CALIBRATION:
                return calibration_text(tracker.camera, tracker.file_camera).encode()
            case Slot.DEFECTS:
                return defects_text(tracker.defects).encode()
            case Slot.ALIGNMENT:
                return alignment_text(tracker.assembly.alignment).encode() if tracker.assembly else None
        if key.slot in CAPTURED_SLOTS:
            return self._captures.source_of(key)
        return self._recorded.setups[key.head].files.get(key)

    def _capture(self, key: FileKey) -> None:
        self._worker.require_room()
        if key.slot is Slot.FRAME:
            self._recorded.session.feeds[key.head].request_frame(
                "capture", True, lambda whole: self._captures.keep_frame(key, whole)
            )
        elif key.slot is Slot.RECORDING:
            self._captures.keep_recording()
        else:
            raise InputError("only the FRAME and RECORDING slots can be captured")

    def _parameter_list(self) -> list[Message]:
        settings, defaults = self._recorded.session.settings, self._launch.settings
        entries: list[Message] = []
        for index, (name, setting) in enumerate(PARAMETERS.items()):
            (least, most), value, default = setting.limits or (0, 1), getattr(settings, name), getattr(defaults, name)
            entries.append(messages.ParameterEntry(index, len(PARAMETERS), value, default, least, most, name.encode()))
        return entries

    def _tell_result(self, reply: Reply, passed: bool, findings: str) -> None:
        self._recorded.announce(events.SELF_TEST_PASSED() if passed else events.SELF_TEST_FAILED(findings=findings))
        reply.tell(messages.SelfTestResult(passed, as_text(findings)))
