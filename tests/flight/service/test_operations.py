"""A mission run over the host link alone, against the real process."""

import json
import os
import re
import resource
import shutil
import subprocess
import sys
import time
import zlib
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
from operated import Operated
from support import CAMERA, FOCAL, ROOT, catalog, cli, free_port

from flightsw import Camera, Host, InputError
from flightsw.links import operations_messages as operations
from flightsw.links.codes import Slot
from flightsw.links.file_messages import BeginUpload, FileStatus
from flightsw.links.framing import Packet, frame
from flightsw.links.host_messages import Attitude, Notice, Standby
from flightsw.links.message import Ack, Encoder
from flightsw.links.signing import sign
from flightsw.optics.camera import changed
from flightsw.solving.tables import tables_for

pytestmark = [pytest.mark.process, pytest.mark.usefixtures("tables")]
KEY = b"0123456789abcdef-a-key-for-tests"


def saved(folder, name, **changes):
    changed(CAMERA, **changes).save(folder / name)
    return folder / name


def checksum(path):
    return zlib.crc32(path.read_bytes())


def test_files_are_tried_switched_in_kept_brought_back_and_replayed(tmp_path, tables):
    dark = np.zeros((1024, 1024), np.uint8)
    dark[5, 7] = 255
    PIL.Image.fromarray(dark).save(tmp_path / "dark.png")
    (tmp_path / "settings").write_text("effort = 2\nbaud = 9600\n")
    (tmp_path / "blind").write_text("max_sigma_deg = 0.0001\n")
    (tmp_path / "junk").write_bytes(b"FSWTABLE" + bytes(300))
    new = saved(tmp_path, "new.toml", focal_length_px=FOCAL + 0.5)
    with Operated(tmp_path, "--tables", tables.origin, "--record", tmp_path / "record") as run:
        host = run.host
        run.tracks()
        for slot, file in [("camera", new), ("dark", tmp_path / "dark.png"), ("settings", tmp_path / "settings")]:
            host.upload(slot, file)
            run.tracks()
        for slot, file, reason in [
            ("camera", saved(tmp_path, "small.toml", width=800), "800 x 1024 pixels, and the camera has 1024"),
            ("camera", saved(tmp_path, "wide.toml", focal_length_px=1500), "too narrow for this camera"),
            ("camera", saved(tmp_path, "mirror.toml", mirrored=True), "of the last valid frame are not identified"),
            ("camera", tmp_path / "settings", "unknown key 'effort'"),
            ("settings", tmp_path / "blind", "only 0 of 12 made-up frames"),
            ("tables", tmp_path / "junk", "table image tables-0 is corrupt"),
            ("dark", tmp_path / "junk", "not a PNG"),
            ("events", tmp_path / "junk", "can only be downloaded"),
        ]:
            with pytest.raises(InputError, match=reason):
                host.upload(slot, file)
        assert run.tracks().focal_length_px == FOCAL + 0.5
        run.stop()
        assert cli("run", "--replay", tmp_path / "record").stdout == (tmp_path / "out.jsonl").read_text()
        assert len([path for path in (tmp_path / "state").iterdir() if "-0-" in path.name]) == 3

        run.launch()
        assert (run.tracks().focal_length_px, host.get("effort")) == (FOCAL + 0.5, 2)
        identity = host.status()["Identity"]
        for slot, file in [("camera", new), ("dark", tmp_path / "dark.png"), ("settings", None)]:
            host.download(slot, tmp_path / "down")
            assert (
                getattr(identity, f"{slot}_checksum")
                == checksum(tmp_path / "down")
                == checksum(file or tmp_path / "down")
            )
        assert "baud = 115200" in (tmp_path / "down").read_text()
        for _ in range(2):
            host.revert("camera")
            assert run.tracks().focal_length_px == FOCAL
        with pytest.raises(InputError, match="never been replaced"):
            host.revert("tables")
        assert [event.number for event in host.events()].count(81) == 7  # the log has outlasted the restart


def test_an_upload_and_a_download_survive_bit_errors_a_cut_and_a_kill(tmp_path):
    small = tables_for(changed(CAMERA, magnitude_limit=4.3), "pyramid").origin
    with Operated(tmp_path) as run:
        run.tracks()
        run.line.error_rate, history, mishaps = 1e-4, [], [0.3, 0.6]

        def meddle(done, total):
            history.append(done)
            run.line.is_cut = run.line.is_cut and len(history) % 10 != 0
            if mishaps and done > mishaps[0] * total:
                if mishaps.pop(0) == 0.3:
                    run.line.is_cut = True
                else:
                    run.kill()
                    run.launch()

        run.host.upload("tables", small, progress=meddle)
        assert not mishaps
        assert min(history[history.index(max(history[: len(history) // 2])) :]) > 0  # it never began again
        assert run.host.status()["Identity"].tables_checksum == checksum(tmp_path / small)
        run.tracks()

        def interrupt(done, total):
            if done:
                raise KeyboardInterrupt

        run.line.error_rate = 1e-5
        with pytest.raises(KeyboardInterrupt):
            run.host.download("tables", tmp_path / "down", progress=interrupt)
        history.clear()
        run.host.download("tables", tmp_path / "down", progress=lambda done, total: history.append(done))
        assert history[0] > 0
        assert (tmp_path / "down").read_bytes() == (tmp_path / small).read_bytes()
        assert not list(tmp_path.glob(".down*"))


def test_a_full_disk_is_a_refusal(tmp_path, tables):
    with Operated(tmp_path, "--output", "/dev/null") as run:
        run.kill()
        run.launch(preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)))
        run.tracks()
        with pytest.raises(InputError, match="cannot store tables-0"):
            run.host.upload("tables", tables.origin)
        run.tracks()


def test_parameters_control_and_the_recording_of_an_anomaly(tmp_path):
    with Operated(tmp_path, "--rate", 20, baud=115_200) as run:
        host = run.host
        run.tracks()
        with pytest.raises(InputError, match=r"bytes a second, \d+ of them for StarData, and 115200 baud"):
            host.set("star_data_hz", 10)
        assert (host.set("effort", 3), host.set("frame_rate_hz", 15)) == (3, 15)
        host.command("SaveParameters")
        host.command("Restart")
        run.until(Notice, lambda notice: notice.data.endswith(b" started"))
        entries = host.parameters()
        assert (entries["effort"].value, entries["frame_rate_hz"].value, entries["frame_rate_hz"].default_value) == (
            3,
            15,
            20,
        )
        host.command("RestoreDefaults")
        assert (host.get("effort"), host.get("frame_rate_hz")) == (1, 20)
        run.tracks()
        assert host.self_test()[0]
        with pytest.raises(InputError, match="there is no recording"):
            host.download("recording", tmp_path / "anomaly")

        frozen = []
        run.camera.edit = lambda spots: frozen[0] if frozen else frozen.append(spots) or spots
        run.until(FileStatus, lambda status: status.slot == Slot.RECORDING)
        host.download("recording", tmp_path / "anomaly")
        replayed = [json.loads(line) for line in cli("run", "--replay", tmp_path / "anomaly").stdout.splitlines()]
        live = {line["time_s"]: line for line in map(json.loads, (tmp_path / "out.jsonl").read_text().split("\n")[:-1])}
        assert {line["reason"] for line in replayed} >= {None, "frozen camera"}
        assert all(line["reason"] == live[line["time_s"]]["reason"] for line in replayed if line["spots"])

        run.camera.edit = lambda spots: np.c_[(spots[:, :2] - 511.5) * 1.01 + 511.5, spots[:, 2]]
        run.until(Attitude, lambda attitude: attitude.focal_length_px > 1.009 * FOCAL)
        host.download("calibration", tmp_path / "calibration")
        assert Camera.load(tmp_path / "calibration").focal_length_px > 1.009 * FOCAL
        host.command("Standby")
        run.until(Attitude, lambda _: (tmp_path / "state/calibration.toml").exists())  # it is saved between frames
        host.command("RestoreCamera")
        assert not host.status()["Identity"].is_recalibrated
        assert not (tmp_path / "state/calibration.toml").exists()


def test_the_defect_map_is_cleared_on_disk_and_a_bad_file_fails_the_self_test(tmp_path):
    (tmp_path / "state").mkdir()
    defects = shutil.copy(ROOT / "tests/stored/defects-1/calibration.toml.defects", tmp_path / "state")
    with Operated(tmp_path) as run:
        run.tracks()
        assert run.host.status()["Status"].defects == 2
        run.host.command("ClearDefects")
        assert run.host.status()["Status"].defects == 0
        assert json.loads((tmp_path / defects).read_text())["pixels"] == []
        run.host.upload("camera", saved(tmp_path, "new.toml", focal_length_px=FOCAL + 0.5))
        (uploaded,) = (tmp_path / "state").glob("camera-0-*")
        uploaded.write_text(uploaded.read_text().replace("2800.5", "2900.5"))
        assert run.host.self_test() == (False, "camera-0 fails its checksum")
        run.kill()
        run.launch()
        assert run.tracks().focal_length_px == FOCAL
        assert "an earlier file is used" in run.errors()


def test_host_time_star_data_a_whole_frame_and_export(tmp_path):
    with Operated(tmp_path) as run:
        host = run.host
        assert run.tracks().host_time_uncertainty_s == 1e9
        host.gyro(0.0, (0, 0, 0), on_host_clock=True)
        assert b"not tied" in run.until(Ack).data
        unix_at_zero_s = time.time() - time.monotonic()
        host.sync_time(lambda: time.monotonic() + unix_at_zero_s)
        before = run.until(Attitude, lambda attitude: attitude.host_time_uncertainty_s < 0.05)
        run.camera.wants_reboot = True
        run.until(Attitude, lambda attitude: 1 < attitude.time_s < before.time_s)
        timed = [attitude for _, attitude in run.line.attitudes() if attitude.host_time_s and attitude.valid]
        for attitude in timed:
            error_s = attitude.host_time_s - unix_at_zero_s - run.camera.truth[attitude.time_s]
            assert abs(error_s) <= attitude.host_time_uncertainty_s

        host.set("star_data_hz", 10)
        data = run.until(operations.StarData, lambda message: message.first == 0)
        attitude = next(attitude for _, attitude in run.line.attitudes() if attitude.time_s == data.time_s)
        stars, (hip, directions, _) = data.stars(), catalog()
        truth = run.camera.path(run.camera.truth[data.time_s] - run.camera.began_s)
        expected = truth.inv().apply(directions[[hip.tolist().index(number) for number in stars["number"]]])
        measured = np.c_[stars["x"], stars["y"], stars["z"]]
        assert (data.total, len(stars)) == (attitude.stars, 8)
        assert measured == pytest.approx(expected, abs=0.6 / FOCAL)
        assert np.c_[stars["column"], stars["row"]] == pytest.approx(CAMERA.project(measured), abs=1e-3)
        assert np.c_[stars["residual_x"], stars["residual_y"]] == pytest.approx(
            CAMERA.project(measured) - CAMERA.project(expected), abs=0.15
        )
        assert (np.diff(stars["magnitude"]) >= 0).all() and (abs(np.log(stars["sigma"] / 0.12)) < 1).all()

        assert host.frame().shape == (1024, 1024)
        run.stop()
    cli("export", tmp_path / "out.jsonl", "--output", tmp_path / "aem", check=True)
    assert (
        time.strftime("START_TIME = %Y-%m-%dT%H:%M:%S", time.gmtime(timed[0].host_time_s))
        in (tmp_path / "aem").read_text()
    )


def test_only_fresh_signed_commands_are_obeyed_and_the_key_is_kept_nowhere(tmp_path):
    (tmp_path / "key").write_bytes(KEY + b"\n")
    with Operated(tmp_path, "--record", tmp_path / "record", key=tmp_path / "key") as run:
        run.tracks()
        host, encoder = run.host, Encoder()
        host.command("NoOperation")
        run.line.sent.clear()
        host.set("effort", 2)
        overheard = bytes(run.line.sent)
        host.set("effort", 1)

        def refusal_of(wire):
            run.host.receive(0)
            run.line.write(wire)
            deadline_s = time.monotonic() + 60
            while time.monotonic() < deadline_s:
                for ack in run.host.receive():
                    if isinstance(ack, Ack):
                        return ack.data.decode()
            return "no answer"

        run.line.write(encoder.encode(operations.RequestChallenge()))
        challenge = next(m for _ in range(600) for m in host.receive() if isinstance(m, operations.Challenge)).challenge
        host.command("NoOperation")
        good = sign(KEY, challenge, 1000, operations.NoOperation()).payload()
        altered = good[:-3] + Standby.APID.to_bytes(2) + good[-1:]
        assert "only signed" in refusal_of(encoder.encode(Standby()))
        assert "tag is wrong" in refusal_of(encoder.encode(sign(KEY[::-1], challenge, 1000, Standby())))
        assert "tag is wrong" in refusal_of(frame(Packet(operations.Signed.APID, 0, altered, True)))
        assert "counter has not risen" in refusal_of(overheard)
        assert (host.get("effort"), host.status()["Health"].unauthorised_commands) == (1, 4)
        host.command("CaptureFile", Slot.RECORDING)
        run.stop()
        assert cli("run", "--replay", tmp_path / "record").stdout == (tmp_path / "out.jsonl").read_text()
        run.launch()
        run.tracks()
        assert "challenge is not this run's" in refusal_of(overheard)
        assert (host.get("effort"), host.status()["Health"].unauthorised_commands) == (1, 1)
        run.stop()
    written = [path for path in tmp_path.rglob("*") if path.is_file() and path.name != "key"]
    assert len(written) > 5 and not any(KEY in path.read_bytes() for path in written)


def test_a_listener_on_the_network_with_no_key_refuses_to_write(tmp_path):
    port = free_port()
    with Operated(tmp_path, host_url=f"listen://0.0.0.0:{port}") as run:
        while "open to the network" not in run.errors():
            assert run.process.poll() is None
            time.sleep(0.05)
        with Host(f"socket://127.0.0.1:{port}", timeout_s=60) as host:
            assert host.set("effort", 2) == 2
            for command in [("Restart",), ("SaveParameters",), ("ClearDefects",), (BeginUpload.__name__, 2, 0, 9, 9)]:
                with pytest.raises(InputError, match="needs a tracker that was started with --key"):
                    host.command(*command)


def test_a_port_and_a_state_folder_serve_one_tracker(tmp_path):
    with Operated(tmp_path) as run:
        run.tracks()
        second = ["run", "--camera", tmp_path / "camera.toml", "--port"]
        for options, problem in [
            ([tmp_path / "port"], "another process is using it"),
            (["loop://", "--host", run.line.terminal.name], "another process is using it"),
            (["loop://", "--state", tmp_path / "state"], "another tracker is using the state folder"),
        ]:
            done = cli(*second, *options)
            assert (done.returncode, problem in done.stderr) == (2, True)
        run.tracks()


def test_the_commands_of_the_operations_page_run_as_written(tmp_path):
    page, port = (ROOT / "docs/operations.md").read_text(), str(free_port())
    blocks = re.findall(r"```sh\n(.*?)```", page.replace("4000", port), re.DOTALL)
    script = "\n".join(blocks)
    assert script.count("flightsw host") > 15
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    done = subprocess.run(
        ["bash", "-ec", f"trap 'kill $(jobs -p) 2>/dev/null || true' EXIT\n{script}"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
        timeout=400,
    )
    assert done.returncode == 0, done.stderr
    assert "passed: the files are sound" in done.stdout
    assert PIL.Image.open(tmp_path / "frame.png").size == (1024, 1024)
