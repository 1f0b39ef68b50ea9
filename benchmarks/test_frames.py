"""Whole frames in each mode, the worst cases, and starting up."""

import subprocess
import sys
import time
from pathlib import Path

import msgspec
import numpy as np
import pytest
from raw_frames import SENSORS, raw_sky
from workloads import CAMERA, orbit, scenes, simulator, spots_at

from flightsw import Mode, Settings, Solver, Tracker
from flightsw.links.camera_messages import SpotList
from flightsw.links.framing import Deframer
from flightsw.links.host_messages import Attitude
from flightsw.links.message import Encoder
from hil.camera.lines import PseudoTerminal
from hil.scenario import FurtherHead, load_scenario
from hil.sky.raw_frames import raw_frame
from hil.sky.simulator import Simulator


@pytest.mark.parametrize("suite", ["nd1", "nd7", "false50", "empty"])
def test_solve(each, suite):
    each(Solver(CAMERA).solve, [(spots,) for spots in scenes(suite)])


def test_step_in_track(each):
    each(Tracker(CAMERA).step, [frame[:2] for frame in orbit()])


def test_step_in_track_from_a_megapixel(each):
    sky = simulator()
    each(Tracker(CAMERA).step_image, [(step / 10, sky.image(step / 10)) for step in range(150)])


@pytest.mark.parametrize("mode", ["tracking", "lost"])
@pytest.mark.parametrize("sensor", SENSORS)
def test_step_from_a_raw_frame(each, sensor, mode):
    """Each frame is rendered just before it is timed, so it is as cold in the cache as one from a camera."""
    sky = raw_sky(sensor)
    tracker, latest = Tracker(sky.truth.nominal), {}

    def render(number):
        latest["image"] = raw_frame(sky, number / 10)
        if mode == "lost":
            tracker.reset()

    each(lambda time_s: tracker.step_image(time_s, latest["image"]), [(number / 10,) for number in range(60)], render)


@pytest.mark.parametrize("suite", ["nd1", "nd7", "false50", "empty"])
def test_step_in_lost(each, suite):
    """nd7 falls through to NDSIA, as in UNCALIBRATED; empty runs every fallback to the end of its budget."""
    tracker = Tracker(CAMERA)
    each(tracker.step, [(0, spots) for spots in scenes(suite)], lambda _: tracker.reset())


def test_step_in_recover(each):
    tracker, frames = Tracker(CAMERA), orbit()[::3]

    def lose(number):
        tracker.reset()
        tracker.hint(np.add(frames[number][2], [0.005, 0, 0, 0]))

    each(tracker.step, [frame[:2] for frame in frames], lose)


def test_step_in_recalibrate(each):
    tracker = Tracker(CAMERA, settings=Settings(recalibration_frames=1000))
    each(tracker.step, [(time_s, (spots - 511.5) * (1.02, 1.02, 1) + 511.5) for time_s, spots, _ in orbit()[:1000]])
    assert tracker.mode is Mode.RECALIBRATE


@pytest.mark.parametrize("start", ["tracking", "lost"])
def test_step_in_a_storm(each, start):
    """With "lost", the tracker is reset every fifth frame, so that the searches in clutter are timed too."""
    sky = Simulator(load_scenario("storm"))
    tracker, frames = Tracker(sky.truth.nominal), [(step / 10, sky.image(step / 10)) for step in range(100)]
    each(tracker.step_image, frames, lambda number: start == "lost" and number % 5 == 0 and tracker.reset())


@pytest.mark.parametrize("heads", [1, 2, 3, 4])
def test_step_with_heads(each, heads):
    """The time of one frame of one head."""
    mountings = [(0, np.sin(angle), 0, np.cos(angle)) for angle in np.radians([0, 30, 60, 90])[:heads].tolist()]
    scenario = simulator().truth.scenario
    further = tuple(FurtherHead(mounting_quaternion=tuple(map(float, one))) for one in mountings[1:])
    skies = [Simulator(msgspec.structs.replace(scenario, heads=further), head) for head in range(heads)]
    tracker, rng, frames = Tracker([sky.truth.nominal for sky in skies]), np.random.default_rng(0), []
    for step in range(1500):
        time_s, head = step / 10 / heads, step % heads
        frames.append((time_s, spots_at(skies[head], time_s, rng), head))
    each(tracker.step, frames)
    assert tracker.step(time_s + 0.1, spots_at(skies[head], time_s + 0.1, rng), head).valid


def test_last_byte_to_attitude(note, tmp_path):
    """Through a real `flightsw run`, with both links on pseudo-terminals that are not paced."""
    CAMERA.save(tmp_path / "camera.toml")
    camera, host, encoder, deframer = PseudoTerminal(10**9), PseudoTerminal(10**9), Encoder(), Deframer()
    options = ["--camera", "camera.toml", "--port", camera.name, "--host", host.name, "--host-baud", "3000000"]
    command, delays_s = [sys.executable, "-m", "flightsw", "run", *options, "--output", "/dev/null"], []
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL) as process:
        assert camera.read(60), "it greets the camera once it has started"
        for time_s, spots, _ in orbit()[:1000]:
            packet = encoder.encode(SpotList.of(round(1e6 * time_s), spots))
            camera.read(0.01)
            sent_s, is_answered = time.perf_counter(), False
            camera.write(packet)
            while not is_answered:
                data, heard_s = host.read(5), time.perf_counter()
                assert data
                is_answered = any(one.apid == Attitude.APID for one in deframer.feed(data))
            delays_s.append(heard_s - sent_s)
        process.terminate()
    delays_ms = 1e3 * np.array(delays_s[20:])
    note(
        f"a spot list's last byte to its Attitude: mean {delays_ms.mean():.2f} ms, "
        f"99% {np.percentile(delays_ms, 99):.2f} ms"
    )


def test_start_to_first_attitude(each, note, tmp_path):
    CAMERA.save(tmp_path / "camera.toml")
    (tmp_path / "scenes.csv").write_text((",".join(map(str, scenes("nd1")[0].ravel())) + "\n") * 2000)
    Solver(CAMERA)
    command = [
        sys.executable,
        "-m",
        "flightsw",
        "run",
        "--camera",
        "camera.toml",
        "--replay",
        "scenes.csv",
        "--rate",
        "10",
    ]
    started, peaks_kb = [], []

    def start():
        started.append(subprocess.Popen(command, stdout=subprocess.PIPE, cwd=tmp_path))
        assert b'"valid":true' in started[-1].stdout.readline()

    def end_the_last(_):
        while started:
            with started.pop() as process:
                peaks_kb.append(int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]))
                process.kill()

    each(start, [()] * 10, end_the_last)
    end_the_last(None)
    note(f"`flightsw run` peaks at {max(peaks_kb) * 1024 / 1e6:.1f} MB resident")
