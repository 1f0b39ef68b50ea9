"""Fuzzes the readers of what a tracker stores: each file of the state folder, and recordings."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import atheris

with atheris.instrument_imports(include=["flightsw"]):
    from flightsw import InputError
    from flightsw.analysis.replay import replay
    from flightsw.service.commands.captures import Captures
    from flightsw.service.session.session import Input
    from flightsw.service.session.settings import RunSettings
    from flightsw.service.start_up import StartUp
    from flightsw.service.storage.launch import Launch
    from flightsw.service.storage.recorded_session import RecordedSession
    from flightsw.service.storage.recording import HEADER, Checkpoint, record
    from flightsw.service.storage.saved_file import with_checksum
    from flightsw.service.storage.state_folder import FileKey

from flightsw.links.codes import Slot

os.environ["FLIGHTSW_STRICT"] = "1"
os.fsync = lambda file: None
STORED = Path(__file__).parent.parent / "tests/stored"
HOME = tempfile.TemporaryDirectory()
FOLDER = Path(HOME.name, "state")
TABLES = STORED / "format-1/stars.tables"
FILES = {FileKey(Slot.CAMERA): STORED / "format-1/camera.toml", FileKey(Slot.TABLES): TABLES}
LAUNCH = Launch(files=FILES, settings=RunSettings(effort=0.01), calibration=FOLDER / "calibration.toml", has_host=True)
SAMPLES = {
    "manifest.json": (STORED / "state-1/manifest.json").read_bytes().replace(b"camera-1", b"camera-0"),
    "events.jsonl": (STORED / "state-1/events.jsonl").read_bytes(),
    "starts.json": b'{"format":1,"early_deaths":3}',
    "calibration.toml": (STORED / "format-1/calibration.toml").read_bytes(),
    "calibration.toml.defects": (STORED / "defects-1/calibration.toml.defects").read_bytes(),
}
START = Checkpoint(LAUNCH.set_up({}).start)
KINDS = [Input.TICK, Input.CAMERA, Input.HOST, Input.FRAME, Input.IMAGE_SPOTS, Input.RESTART_HEAD, 254, 255]


def start_on_damaged_file(source: atheris.FuzzedDataProvider) -> None:
    """It must start, whether or not the damage has a right checksum."""
    shutil.rmtree(FOLDER, ignore_errors=True)
    FOLDER.mkdir()
    name = source.PickValueInList(list(SAMPLES))
    first, cut = source.ConsumeIntInRange(0, len(SAMPLES[name])), source.ConsumeIntInRange(0, 8)
    content = (
        SAMPLES[name][:first] + source.ConsumeBytes(source.ConsumeIntInRange(0, 12)) + SAMPLES[name][first + cut :]
    )
    (FOLDER / name).write_bytes(with_checksum(content) if source.ConsumeBool() else content)
    start_up = StartUp(LAUNCH, FOLDER)
    Captures(RecordedSession(start_up.set_up(), [len], len, LAUNCH.saver), start_up.state)
    LAUNCH.saver.writer.finish()
    start_up.state.close()


def replay_any_records(source: atheris.FuzzedDataProvider) -> None:
    records = [HEADER, START.records()]
    for step in range(1, 5):
        kind, data = source.PickValueInList(KINDS), source.ConsumeBytes(source.ConsumeIntInRange(0, 100))
        records.append(record(kind, step / 3, data) if data else START.records(after_gap=True))
    (path := Path(HOME.name, "recording")).write_bytes(b"".join(records))
    try:
        list(replay(path, [TABLES]))
    except InputError:
        return


def feed(data: bytes) -> None:
    source = atheris.FuzzedDataProvider(data)
    (start_on_damaged_file if source.ConsumeBool() else replay_any_records)(source)


atheris.Setup([*sys.argv, "-close_fd_mask=2"], feed)
atheris.Fuzz()
