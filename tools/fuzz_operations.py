"""Fuzzes the commands that touch files and keys, into the service as a live run wires it, less the ports."""

import shutil
import sys
import tempfile
import time
import zlib
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["flightsw"]):
    from flightsw.links.file_messages import BeginUpload, UploadData
    from flightsw.links.framing import Packet, frame
    from flightsw.links.host_messages import FROM_HOST
    from flightsw.links.message import Encoder
    from flightsw.service.commands.gatekeeper import Gatekeeper
    from flightsw.service.commands.operations import Operations
    from flightsw.service.commands.worker import Worker
    from flightsw.service.session.settings import RunSettings
    from flightsw.service.storage.launch import Launch
    from flightsw.service.storage.recorded_session import RecordedSession
    from flightsw.service.storage.state_folder import FileKey, StateFolder

from flightsw.links.codes import Slot

STORED = Path(__file__).parent.parent / "tests/stored/format-1"
HOME = tempfile.TemporaryDirectory()
FOLDER = Path(HOME.name, "state")
FILES = {FileKey(Slot.CAMERA): STORED / "camera.toml", FileKey(Slot.TABLES): STORED / "stars.tables"}
LAUNCH = Launch(files=FILES, settings=RunSettings(effort=0.01), calibration=FOLDER / "calibration.toml", has_host=True)
WORKER = Worker(lambda: None)
OPENINGS = [b"", b"format = 1\n", b"FSWTABLE", b"P5 ", (STORED / "camera.toml").read_bytes(), b"effort = 0.01\n"]


def wire_of(source: atheris.FuzzedDataProvider, step: int) -> bytes:
    how, piece = source.ConsumeIntInRange(0, 3), source.ConsumeBytes(source.ConsumeIntInRange(1, 60))
    if how == 0 or not piece:
        return piece
    if how > 1:
        return frame(Packet(source.PickValueInList(list(FROM_HOST)), step, piece, is_command=True))
    content, encoder = source.PickValueInList(OPENINGS) + piece, Encoder()  # a whole upload, with a right checksum
    begin = BeginUpload(source.ConsumeIntInRange(1, 4), 0, len(content), zlib.crc32(content))
    return encoder.encode(begin) + encoder.encode(UploadData(begin.checksum, 0, content))


def finish_jobs() -> None:
    while WORKER.jobs:
        time.sleep(0.0002)
        WORKER.act_on_outcomes()
    LAUNCH.saver.writer.finish()


def feed(data: bytes) -> None:
    source = atheris.FuzzedDataProvider(data)
    shutil.rmtree(FOLDER, ignore_errors=True)
    state = StateFolder(FOLDER, LAUNCH.saver)
    recorded = RecordedSession(LAUNCH.set_up_from(state)[0], [len], len, LAUNCH.saver)
    recorded.keep_black_box()
    key = b"k" * 16 if source.ConsumeIntInRange(0, 7) == 7 else None
    operations = Operations(recorded, LAUNCH, state, Gatekeeper(key, False, recorded.session.downlink), WORKER)
    for step in range(1, 8):
        recorded.now_s = step / 3
        operations.take(wire_of(source, step))
        recorded.tick()
        operations.tick()
        finish_jobs()
        recorded.session.downlink.send_waiting(recorded.now_s, {0: True})
    operations.close()
    finish_jobs()
    state.close()
    assert list(Path(HOME.name).iterdir()) == [FOLDER], "nothing may be written outside the state folder"
    state = StateFolder(FOLDER, LAUNCH.saver)
    _, problem = LAUNCH.set_up_from(state)
    assert problem is None, "whatever was switched in must start"
    state.close()


atheris.Setup(sys.argv, feed)
atheris.Fuzz()
