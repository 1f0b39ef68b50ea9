import sys
from types import SimpleNamespace

import pytest
from support import cli

from flightsw.doctor import devices


def board(root, files):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    return root


def test_a_pi_with_its_console_on_the_port_and_no_picamera2(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "picamera2", None)
    files = {"proc/device-tree/model": "Raspberry Pi 4\0", "proc/cmdline": "console=serial0,115200", "dev/serial0": ""}
    root = board(tmp_path, files)
    assert "apt install python3-picamera2" in next(devices.cameras(root))[1]
    assert [bool(remedy) and "raspi-config" in remedy for _, remedy in devices.ports(root)] == [False, True]


def test_cameras_are_listed_as_sources_and_codecs_are_not(tmp_path, monkeypatch):
    library = SimpleNamespace(Picamera2=SimpleNamespace(global_camera_info=lambda: [{"Model": "imx296"}]))
    monkeypatch.setitem(sys.modules, "picamera2", library)
    names = {"sys/class/video4linux/video0/name": "Webcam", "sys/class/video4linux/video10/name": "bcm2835-codec"}
    root = board(tmp_path, {"proc/device-tree/model": "Raspberry Pi 5", **names})
    assert [text for text, _ in devices.cameras(root)] == [
        "--source picamera2:0  imx296",
        "--source /dev/video0  Webcam",
    ]


@pytest.mark.process
def test_the_command_measures_this_machine():
    done = cli("doctor")
    assert "pixel loops use" in done.stdout
    assert "a megapixel takes" in done.stdout
    assert "not solved" not in done.stdout
