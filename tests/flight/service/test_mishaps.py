"""The real process keeps steering whatever happens to its disk, its output or its host. No test depends on speed."""

import fcntl
import json
import os
import socket
import time
from contextlib import ExitStack

import numpy as np
import pytest
from mishaps import DAMAGES, fill_state_folder, replayed, slow_sync, start_after_damage
from operated import Operated
from support import CAMERA, FOCAL, free_port

from flightsw import Host, InputError
from flightsw.executive import events
from flightsw.links.clients import MOST_CLIENTS
from flightsw.links.codes import Slot
from flightsw.links.file_messages import FileStatus
from flightsw.links.framing import Deframer
from flightsw.links.host_messages import Attitude, Health, Parameter
from flightsw.links.message import Ack
from flightsw.optics.camera import changed

pytestmark = [pytest.mark.process, pytest.mark.usefixtures("tables")]
LENIENT = {name: value for name, value in os.environ.items() if name != "FLIGHTSW_STRICT"}
FAILING_FRAME = """
from flightsw.executive.head.head import Head
import itertools
frames, real = itertools.count(), Head.observe
Head.observe = lambda *given: 1 / 0 if next(frames) == 5 else real(*given)
"""
FAILING_COMMAND = """
from flightsw.service.session.linked_tracker import LinkedTracker
LinkedTracker.clear_defects = lambda self: 1 / 0
"""


def numbers(host):
    return [event.number for event in host.events()]


def test_output_that_nobody_reads_stops_neither_tracking_nor_sigterm(tmp_path):
    unread, pipe = os.pipe()
    fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, 4096)
    with Operated(tmp_path, "--output", "-", "--rate", 50, stdout=pipe) as run:
        run.until(Health, lambda health: health.valid_frames > 40)
        run.stop()
    assert 0 < os.read(unread, 10**6).count(b"\n") < 20


def test_a_sync_that_never_returns_stops_neither_tracking_nor_sigterm(tmp_path):
    with Operated(tmp_path, "--rate", 50, prelude=slow_sync(3600)) as run:
        run.tracks()
        run.host.command("ClearDefects")
        run.host.command("CaptureFile", Slot.RECORDING)
        run.until(Health, lambda health: health.valid_frames > 40)
        run.stop()
        assert "the last writes were given up" in run.errors()


def test_it_starts_after_damage_to_a_sample_of_the_state_folder(tmp_path):
    rng = np.random.default_rng(0)
    with Operated(tmp_path) as run:
        names = fill_state_folder(run)
        cases = [("manifest.json", "flipped"), ("calibration.toml", "cut short")]
        for name, how in cases:
            assert start_after_damage(run, name, how, rng) > 1.009 * FOCAL
        for name, how in zip(rng.choice(names, len(DAMAGES), replace=False), DAMAGES, strict=True):
            start_after_damage(run, str(name), how, rng)


def test_it_starts_with_a_state_folder_and_an_output_that_cannot_be_written(tmp_path):
    (tmp_path / "state").write_text("not a folder")
    (tmp_path / "out.jsonl").mkdir()
    with Operated(tmp_path) as run:
        run.tracks()
        assert events.FILE_DAMAGED.number in numbers(run.host)
        assert run.host.status()["Health"].write_failures


def test_after_three_early_deaths_it_starts_on_the_files_that_ran_well(tmp_path):
    changed(CAMERA, focal_length_px=FOCAL + 0.5).save(tmp_path / "new.toml")
    with Operated(tmp_path) as run:
        run.tracks()
        run.host.upload("camera", tmp_path / "new.toml")
        for deaths in (1, 2, 3):
            run.until(Attitude, lambda _, n=deaths: f'deaths":{n}' in (tmp_path / "state/starts.json").read_text())
            assert run.tracks().focal_length_px == FOCAL + 0.5
            run.kill()
            run.launch()
        assert run.tracks().focal_length_px == FOCAL
        assert events.EARLY_DEATHS.number in numbers(run.host)
        run.host.upload("camera", tmp_path / "new.toml")
        assert run.tracks().focal_length_px == FOCAL + 0.5


def test_an_exception_in_a_frame_or_a_command_is_contained_and_reported(tmp_path):
    environment = LENIENT | {"FLIGHTSW_CACHE": os.environ["FLIGHTSW_CACHE"]}
    with Operated(tmp_path, prelude=FAILING_FRAME + FAILING_COMMAND, env=environment) as run:
        run.until(Health, lambda health: health.internal_errors == 1)
        run.tracks()
        with pytest.raises(InputError, match="an internal error"):
            run.host.command("ClearDefects")
        run.tracks()
        assert numbers(run.host).count(events.INTERNAL_ERROR.number) == 2
        run.stop()
        assert "ZeroDivisionError" in run.errors()
        run.launch(FAILING_FRAME)  # and strictly, as every other test runs
        assert run.process.wait(60) != 0
        (tmp_path / "errors").write_text("")


def test_several_clients_each_get_their_own_answers(tmp_path):
    port = free_port()
    with Operated(tmp_path, host_url=f"listen://:{port}") as run, ExitStack() as stack:
        idle = stack.enter_context(socket.socket())
        while idle.connect_ex(("127.0.0.1", port)):
            assert run.process.poll() is None
            time.sleep(0.05)
        hosts = [stack.enter_context(Host(f"socket://127.0.0.1:{port}", timeout_s=60)) for _ in range(MOST_CLIENTS - 1)]
        for number, host in enumerate(hosts, 1):
            assert host.set("effort", number) == number
        assert {host.get("effort") for host in hosts} == {MOST_CLIENTS - 1}
        with socket.create_connection(("127.0.0.1", port), timeout=60) as one_too_many:
            assert one_too_many.recv(1) == b""
        deframer, apids = Deframer(), []
        while apids.count(Attitude.APID) < 10:
            apids += [packet.apid for packet in deframer.feed(idle.recv(65536))]
        assert not {Ack.APID, Parameter.APID} & set(apids)


def test_output_and_recording_stay_within_their_limits_and_each_part_replays_alone(tmp_path):
    limits = ["--output-limit", 0.06, "--record", tmp_path / "record", "--record-limit", 0.04]
    with Operated(tmp_path, "--rate", 100, *limits) as run:
        run.until(Attitude, lambda _: (tmp_path / "record.6").exists())
        run.stop()
    lines, parts = sorted(tmp_path.glob("out.jsonl*")), sorted(tmp_path.glob("record.*"))
    assert max(int(path.suffix[1:]) for path in lines[1:]) >= 6
    assert sum(path.stat().st_size for path in lines) <= 60_000
    assert sum(path.stat().st_size for path in tmp_path.glob("record*")) <= 40_000
    assert all(json.loads(line) for path in lines for line in path.read_text().splitlines())
    assert len(parts) >= 2 and all(replayed(part)[-1]["valid"] for part in parts)


def test_a_blinding_is_recorded_and_does_not_replace_the_recording_of_a_shock(tmp_path):
    with Operated(tmp_path, "--rate", 20) as run:
        run.until(Health, lambda health: health.valid_frames > 15)
        run.camera.edit = zoomed = lambda spots: np.c_[(spots[:, :2] - 511.5) * 1.02 + 511.5, spots[:, 2]]
        run.until(FileStatus, lambda status: status.slot == Slot.FAULT_RECORDING)
        run.tracks()
        run.camera.edit = lambda spots: zoomed(spots)[:0]
        run.until(FileStatus, lambda status: status.slot == Slot.OUTAGE_RECORDING)
        for slot in ("recording", "fault_recording", "outage_recording"):
            run.host.download(slot, tmp_path / slot)
    assert (tmp_path / "recording").read_bytes() == (tmp_path / "fault_recording").read_bytes()
    assert [line["method"] for line in replayed(tmp_path / "fault_recording")].index("ndsia") > 10
    assert replayed(tmp_path / "outage_recording")[-1]["reason"] == "too few spots"
