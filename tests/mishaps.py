"""What may befall a running tracker's disk and state folder. Tests take a sample, and a benchmark takes all."""

import json
import re
import shutil
import zlib

import numpy as np
import PIL.Image
from support import CAMERA, FOCAL, cli

from flightsw.links.codes import Slot
from flightsw.links.host_messages import Attitude
from flightsw.optics.camera import changed
from flightsw.solving.tables import tables_for

DAMAGES = ("cut short", "flipped", "zeroed", "missing", "unreadable", "too new")
UPLOADED = re.compile(r"(tables|camera|settings|dark)-\d-\d+-[0-9a-f]{8}")
# The tracker does not read these at its start, so it has nothing to say of them.
UNREAD = re.compile(r"reserve|anomaly.*|frame-0.pgm")


def slow_sync(seconds):
    return f"import os, time\nos.fsync = lambda file, real=os.fsync: (time.sleep({seconds}), real(file))[1]"


def fill_state_folder(run):
    """Have the tracker write every kind of file, and keep a copy of the folder as `sound`."""
    folder, host = run.folder, run.host
    dark = np.zeros((1024, 1024), np.uint8)
    dark[5, 7] = 255
    PIL.Image.fromarray(dark).save(folder / "dark.png")
    run.tracks()
    host.upload("tables", tables_for(changed(CAMERA, magnitude_limit=5.0), "auto").origin)
    for step in (0.25, 0.5):
        changed(CAMERA, focal_length_px=FOCAL + step).save(folder / "new.toml")
        host.upload("camera", folder / "new.toml")
    host.upload("dark", folder / "dark.png")
    host.set("effort", 2)
    host.command("SaveParameters")
    run.tracks()
    host.frame()
    host.command("CaptureFile", Slot.RECORDING)
    run.camera.edit = lambda spots: np.c_[(spots[:, :2] - 511.5) * 1.01 + 511.5, spots[:, 2]]
    run.until(Attitude, lambda attitude: attitude.mode == 2 and attitude.focal_length_px > 1.009 * FOCAL)
    host.command("ClearDefects")
    run.stop()
    shutil.copytree(folder / "state", folder / "sound")
    return sorted(path.name for path in (folder / "sound").iterdir())


def damage(path, how, rng):
    content = bytearray(path.read_bytes())
    path.unlink()
    if how == "cut short":
        path.write_bytes(content[: rng.integers(len(content) - 1)])
    elif how == "flipped":
        content[rng.integers(len(content))] ^= 1 << rng.integers(8)
        path.write_bytes(content)
    elif how == "zeroed":
        path.write_bytes(bytes(len(content)))
    elif how == "unreadable":
        path.symlink_to(path.name)  # permissions do not stop root
    elif how == "too new":
        path.write_bytes(too_new(bytes(content)))


def too_new(content):
    """With a sound checksum, as a later release would write it."""
    if content.startswith(b"FSW"):
        return content[:8] + (9).to_bytes(4, "little") + content[12:]
    content = re.sub(rb'(format"?\s?[:=]\s?)\d', rb"\g<1>9", content, count=1)
    if not (found := re.search(rb'crc32(?: |":")(.{8})', content[:40])):
        return content + b"9"
    blank = content[: found.start(1)] + b"0" * 8 + content[found.end(1) :]
    return blank.replace(b"0" * 8, b"%08x" % zlib.crc32(blank), 1)


def start_after_damage(run, name, how, rng):
    """Asserts that the tracker starts, tracks, says what it did, and loses no sound upload."""
    state, sound = run.folder / "state", run.folder / "sound"
    shutil.rmtree(state)
    shutil.copytree(sound, state)
    damage(state / name, how, rng)
    (run.folder / "errors").write_text("")
    run.launch()
    focal_px = run.tracks().focal_length_px
    run.host.self_test()  # which waits its turn behind the check of the spare files
    run.stop()
    said, is_upload = run.errors(), UPLOADED.fullmatch(name)
    assert UNREAD.fullmatch(name) or (name[:6] if is_upload else name) in said or "an earlier file" in said, said
    for path in sound.iterdir():
        if UPLOADED.fullmatch(path.name) and path.name != name:
            assert (state / path.name).read_bytes() == path.read_bytes()
    assert is_upload or "using the uploaded" in said
    return focal_px


def simulated_run(folder, scenario, seconds, *options):
    """The arguments of a run on a simulated camera on the board."""
    (folder / "scenario.toml").write_text(scenario)
    arguments = ["--output", folder / "sky.png", "--camera-file", folder / "camera.toml"]
    cli("render", folder / "scenario.toml", *arguments, module="hil", check=True)
    source = ["--camera", folder / "camera.toml", "--source", f"sim:{folder / 'scenario.toml'}"]
    return ["run", *source, "--state", folder / "state", "--output", folder / "out", "--duration", seconds, *options]


def replayed(path):
    return [json.loads(line) for line in cli("run", "--replay", path, check=True).stdout.splitlines()]
