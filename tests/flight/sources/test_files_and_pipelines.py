"""`run --source` on a lossless video, read as a file, as a folder, and through the system's GStreamer."""

import ctypes.util
import json
import time

import av
import numpy as np
import pytest
from PIL import Image
from scipy.spatial.transform import Rotation
from support import CAMERA, ORION, cli, error_arcsec, render, scene

from flightsw import InputError
from flightsw.sources.opening import open_source
from flightsw.sources.source import Wanted

pytestmark = pytest.mark.process
needs_gstreamer = pytest.mark.skipif(not ctypes.util.find_library("gstapp-1.0"), reason="GStreamer is not installed")
TIMES_S = np.delete(np.arange(21), 12) / 5  # one frame is missing, so a count of frames would not give the times


def attitude_at(time_s):
    return ORION * Rotation.from_rotvec(np.radians([0.6, 0.8, 0]) * time_s)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, rng = tmp_path_factory.mktemp("video"), np.random.default_rng(0)
    CAMERA.save(folder / "camera.toml")
    (folder / "pictures").mkdir()
    for name, codec in (("sky.mkv", "ffv1"), ("sky.mov", "png")):
        with av.open(folder / name, "w") as file:
            stream = file.add_stream(codec, 5, width=1024, height=1024, pix_fmt="gray")
            for time_s in TIMES_S:
                image = render(scene(attitude_at(time_s), rng, noise=0)[0], rng)
                frame = av.VideoFrame.from_ndarray(image, "gray")
                frame.pts = round(5 * time_s)
                file.mux(stream.encode(frame))
                if time_s < 2.3 and codec == "png":
                    Image.fromarray(image).save(folder / f"pictures/frame{frame.pts}.pgm")
            file.mux(stream.encode())
    return folder


def run(folder, source, *options):
    done = cli("run", "--camera", "camera.toml", "--source", source, *options, cwd=folder, check=True)
    return done.stdout


def assert_tracks(output, times_s):
    lines = [line for line in map(json.loads, output.splitlines()) if line["reason"] != "no frame"]
    assert [line["time_s"] for line in lines] == pytest.approx(times_s, abs=1e-3)
    assert all(line["valid"] for line in lines[1:])
    assert max(np.linalg.norm(error_arcsec(attitude_at(one["time_s"]), one["quaternion"])) for one in lines[1:]) < 60


def test_a_video_is_tracked_at_its_own_times_and_its_recording_replays(folder):
    assert_tracks(output := run(folder, "sky.mkv", "--record", "run.rec"), TIMES_S)
    assert cli("run", "--replay", "run.rec", cwd=folder, check=True).stdout == output


def test_a_folder_is_read_in_natural_order(folder):
    assert_tracks(run(folder, "pictures", "--rate", 5), TIMES_S[:12])


@needs_gstreamer
def test_a_pipeline_is_tracked_at_the_files_times(folder):
    assert_tracks(run(folder, "filesrc location=sky.mov ! qtdemux ! pngdec ! appsink"), TIMES_S)


@needs_gstreamer
def test_a_live_pipeline_gives_its_newest_frame_on_the_steady_clock():
    source = open_source("videotestsrc is-live=true ! video/x-raw,width=66,height=48,framerate=50/1", Wanted())
    time.sleep(1.0)
    before_s = time.monotonic()
    exposure = source.read(30)
    source.close()
    assert (exposure.image.shape, source.is_file) == ((48, 66), False)
    assert before_s - 0.8 < exposure.time_s <= time.monotonic()


@needs_gstreamer
def test_a_bad_pipeline_names_its_element():
    with pytest.raises(InputError, match="nosuchsrc"):
        open_source("nosuchsrc ! videoconvert", Wanted())


@pytest.mark.parametrize(("source", "message"), [("camera.toml", "not a video"), ("nothing", "there is no source")])
def test_a_bad_source_gives_exit_2(folder, source, message):
    done = cli("run", "--camera", "camera.toml", "--source", source, cwd=folder)
    assert (done.returncode, message in done.stderr) == (2, True)
