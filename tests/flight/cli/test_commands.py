import json
import os
import signal
import subprocess

import numpy as np
import pytest
from astropy.io import fits
from astropy.wcs import WCS
from ccsds_ndm.ndm_io import NdmIo
from PIL import Image
from support import FOCAL, ORION, attitudes, catalog, cli, command, error_arcsec, pointing, render, scene, write_scenes

from flightsw import Camera

pytestmark = pytest.mark.process


def picture(attitude=ORION, **lens):
    rng = np.random.default_rng(0)
    return render(scene(attitude, rng, noise=0, limit=6, **lens)[0], rng)


@pytest.fixture
def folder(tmp_path, camera_file, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(picture()).save("sky.png")
    write_scenes(tmp_path / "scenes.csv", [scene(ORION, np.random.default_rng(seed))[0] for seed in range(20)])
    return tmp_path


def test_solve_goes_on_past_bad_images(folder):
    (folder / "night").mkdir()
    Image.fromarray(picture()[:, ::-1]).save("night/l été 1.PNG")
    Image.fromarray(picture()[128:-128]).save("night/wide.tif")
    Image.fromarray(np.zeros((1024, 1024), np.uint8)).save("blank.png")
    (folder / "cut.png").write_bytes((folder / "sky.png").read_bytes()[:9000])
    done = cli("solve", "cut.png", "./sky.png", "night", "blank.png", "--fov", 21, "--json")
    lines = [json.loads(line) for line in done.stdout.splitlines()]
    assert [(line["file"], line["solved"], line.get("mirrored")) for line in lines] == [
        ("cut.png", False, None),
        ("./sky.png", True, False),
        ("night/l été 1.PNG", True, True),
        ("night/wide.tif", True, False),
        ("blank.png", False, None),
    ]
    for line in lines[1:4]:
        assert [line[key] for key in ("ra_deg", "dec_deg", "roll_deg", "fov_deg")] == pytest.approx(
            [83, 0, 30, 20.725], abs=0.01
        )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert "cut.png is cut short" in done.stderr
    table = cli("solve", "sky.png", "blank.png", "--camera", "camera.toml", "--plot", "plots")
    assert (table.returncode, table.stdout.splitlines()[1].split()[0][:2]) in ((1, "83"), (1, "82"))
    assert "usable spots" in table.stdout
    colours = {colour for _, colour in Image.open("plots/sky.png.plot.png").getcolors(1 << 20)}
    assert {(0x3D, 0xDC, 0x84), (0xFF, 0x8C, 0x42)} <= colours
    cli("solve", "sky.png", "--camera", "camera.toml", "--plot", "plot.JPG", check=True)
    assert Image.open("plot.JPG").format == "JPEG"


@pytest.mark.parametrize(("attitude", "bottom_up"), [(ORION, False), (pointing(40, 89.9, 200), True)])
def test_astropy_puts_the_named_stars_on_their_spots(folder, attitude, bottom_up):
    image = picture(attitude, k1=-0.2)[:, ::-1]
    header = fits.Header({"ROWORDER": "BOTTOM-UP" if bottom_up else "TOP-DOWN", "FOCALLEN": 14.0, "XPIXSZ": 5.0})
    fits.writeto("sky.fits", image[::-1] if bottom_up else image, header)
    matches = json.loads(cli("solve", "sky.fits", "--json", "--wcs", "sky.wcs", check=True).stdout)["matches"]
    x, y, z = catalog()[1][[catalog()[0].tolist().index(match["hip"]) for match in matches]].T
    pixels = WCS(fits.getheader("sky.wcs")).all_world2pix(np.degrees(np.c_[np.arctan2(y, x), np.arcsin(z)]), 0)
    spots = [(match["x"], 1023 - match["y"] if bottom_up else match["y"]) for match in matches]
    assert len(matches) > 30
    assert np.percentile(np.linalg.norm(pixels - spots, axis=1), 95) < 0.5


def test_identify_keeps_rows_and_order(folder):
    rng = np.random.default_rng(1)
    spots, hip = zip(*[scene(attitude, rng, false=3) for attitude in (ORION, pointing(250, -35))], strict=True)
    write_scenes(folder / "scenes.csv", [spots[0], np.empty((0, 3)), spots[1]])
    cli("identify", "scenes.csv", "--camera", "camera.toml", "--method", "GMTV", "--output", "out.csv", check=True)
    assert (folder / "out.csv").read_text().split("\n") == [",".join(map(str, row)) for row in (hip[0], [], hip[1], [])]


def test_calibrate_writes_a_camera_that_pyramid_can_use(folder):
    for number, attitude in enumerate(attitudes(3, np.random.default_rng(2))):
        Image.fromarray(picture(attitude, k1=-0.1)).save(f"{number}.png")
    done = cli("calibrate", "0.png", "1.png", "2.png", "--fov", 20, "--output", "new.toml", check=True)
    assert "px rms over" in done.stdout
    assert Camera.load("new.toml").focal_length_px == pytest.approx(FOCAL, abs=1)
    cli("solve", "1.png", "--camera", "new.toml", "--method", "pyramid", check=True)


def test_replay_with_uploaded_tables_exports_an_aem_that_another_parser_reads(folder):
    cli("tables", "build", "--camera", "camera.toml", "--output", "stars", check=True)
    assert "sound" in cli("tables", "verify", "stars", check=True).stdout
    assert "dihedral.points" in cli("tables", "inspect", "stars", check=True).stdout
    rows = (folder / "scenes.csv").read_text().splitlines(keepends=True)
    (folder / "scenes.csv").write_text("".join(["\n", *rows[:9], *"\n" * 10, *rows[9:]]))
    cli(
        "run",
        "--camera",
        "camera.toml",
        "--replay",
        "scenes.csv",
        "--rate",
        10,
        "--tables",
        "stars",
        "--output",
        "out",
        check=True,
    )
    lines = [json.loads(line) for line in (folder / "out").read_text().splitlines()]
    assert (len(lines), lines[0]["quaternion"], lines[3]["time_s"], lines[3]["mode"]) == (31, None, 0.3, "TRACK")
    cli("export", "out", "--date", "2027-01-01T01:00:00+02:00", "--name", "CUBE 1", "--output", "out.aem", check=True)
    segments = NdmIo().from_path(folder / "out.aem").body.segment
    assert [len(segment.data.attitude_state) for segment in segments] == [9, 11]
    state = segments[0].data.attitude_state[0].quaternion_state
    assert state.epoch == "2026-12-31T23:00:00.100000"
    assert abs(error_arcsec(ORION, [getattr(state.quaternion, name) for name in ("q1", "q2", "q3", "qc")])).max() < 60


def test_export_leaves_out_a_lone_frame_and_prefers_the_hosts_time(folder):
    def export(times, *options, host_zero_s=None):
        lines = [{"time_s": time_s, "valid": True, "quaternion": [0, 0, 0, 1]} for time_s in times]
        for line in lines[1:] if host_zero_s is not None else ():
            line |= {"host_time_s": host_zero_s + line["time_s"], "host_time_uncertainty_s": 0.001}
        (folder / "out").write_text("".join(json.dumps(line) + "\n" for line in lines))
        done = cli("export", "out", "--output", "out.aem", *options)
        segments = [] if done.returncode else NdmIo().from_path(folder / "out.aem").body.segment
        return [(part.metadata.start_time, len(part.data.attitude_state)) for part in segments], done.stderr

    segments, told = export([0, 1, 2, 50, 100, 101], "--date", "2027-01-01")
    assert segments == [("2027-01-01T00:00:00.000000", 3), ("2027-01-01T00:01:40.000000", 2)]
    assert "1 valid frames are left out" in told
    assert "needs two" in export([5], "--date", "2027-01-01")[1]
    assert "give --date" in export([1, 2])[1]
    assert export([0, 1, 2], "--date", "2020-01-01", host_zero_s=1.8e9)[0] == [("2027-01-15T08:00:01.000000", 2)]
    assert "give --host-date" in export([0, 1, 2], host_zero_s=60)[1]
    assert export([0, 1, 2], "--host-date", "2027-01-01", host_zero_s=60)[0] == [("2027-01-01T00:01:01.000000", 2)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("solve missing.png --fov 20", "cannot read missing.png"),
        ("solve sky.png --fov 20 --camera camera.toml", "not both"),
        ("solve scenes.csv --camera camera.toml", "name its columns"),
        ("solve sky.png --fov 0", "fov_deg is 0"),
        ("solve sky.png --fov 20 --plot sky.png", "would overwrite an input"),
        ("solve sky.png --fov 20 --date tomorrow", "--date is 'tomorrow'"),
        ("identify scenes.csv --camera camera.toml --output link.csv", "would overwrite an input"),
        ("identify scenes.csv --camera camera.toml --output no/out.csv", "cannot write no/out.csv"),
        ("identify sky.png --camera camera.toml --output kept", "not a text file"),
        ("identify scenes.csv --camera scenes.csv --output kept", "not valid TOML"),
        ("run --camera camera.toml --port nowhere --output kept", "cannot open port nowhere"),
        ("run --camera camera.toml --replay scenes.csv", "needs --rate"),
        ("run --camera camera.toml --replay scenes.csv --rate 0", "frame_rate_hz is 0"),
        ("run --camera camera.toml --replay scenes.csv --rate 1 --tables sky.png", "not a flightsw table image"),
        ("run --camera camera.toml --replay scenes.csv --rate 1 --settings camera.toml", "unknown key 'width'"),
        ("tables verify scenes.csv", "not a flightsw table image"),
        ("export scenes.csv --date 2027-01-01", "not a line from"),
    ],
)
def test_bad_input_gives_exit_2_one_message_and_loses_nothing(folder, arguments, message):
    (folder / "link.csv").symlink_to("scenes.csv")
    (folder / "kept").write_text("precious")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    done = cli(*arguments.split())
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert message in done.stderr
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize("ending", ["pipe", "interrupt"])
def test_a_closed_pipe_or_ctrl_c_ends_quietly(folder, ending):
    (folder / "scenes.csv").write_text((folder / "scenes.csv").read_text() * 300)
    arguments = command("run", "--camera", "camera.toml", "--replay", "scenes.csv", "--rate", 10)
    # A shell's background jobs inherit an ignored SIGINT.
    restore = lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)  # noqa: E731
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, preexec_fn=restore) as process:
        process.stdout.readline()
        process.stdout.close() if ending == "pipe" else process.send_signal(signal.SIGINT)
        assert (process.stderr.read(), process.wait()) == (b"", 141 if ending == "pipe" else 130)


def test_sigterm_ends_a_replay_with_whole_lines(folder):
    (folder / "scenes.csv").write_text((folder / "scenes.csv").read_text() * 300)
    arguments = command("run", "--camera", "camera.toml", "--replay", "scenes.csv", "--rate", 10)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        process.terminate()
        lines = [json.loads(line) for line in process.stdout]
    assert process.returncode == 0
    assert len(lines) < 5000


def test_a_missing_extra_names_the_command_that_installs_it(folder):
    (folder / "astropy.py").write_text("raise ImportError")
    done = cli(
        "solve", "sky.png", "--camera", "camera.toml", "--wcs", "sky.wcs", env=os.environ | {"PYTHONPATH": str(folder)}
    )
    assert done.returncode == 2
    assert "pip install '.[fits]'" in done.stderr
