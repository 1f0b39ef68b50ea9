"""Cameras and serial ports, and whether this user can have them. `root` is the file system's, except in tests."""

import getpass
import grp
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from firmware_tables.errors import InputError
from flightsw.doctor.findings import Finding
from flightsw.sources.gstreamer_library import INSTALL, gstreamer
from flightsw.sources.picamera import picamera2_class

_PORTS = ("serial[0-9]", "ttyAMA*", "ttyTHS*", "ttyUSB*", "ttyACM*")
_NOT_CAMERAS = re.compile("codec|isp|pisp|hevc|rpivid|rp1-cfe|unicam", re.IGNORECASE)  # parts of a Pi's own pipeline
_JETSON_PIPELINE = (
    "nvarguscamerasrc tnr-mode=0 ee-mode=0 ! video/x-raw(memory:NVMM),framerate=10/1 ! nvvidconv ! "
    "video/x-raw,format=GRAY8"
)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(errors="replace").strip("\0\n ")
    except OSError:
        return ""


def board_model(root: Path) -> str:
    return _text_of(root / "proc/device-tree/model")


def _access(device: Path, shown: str) -> Iterator[Finding]:
    if device.exists() and not os.access(device, os.R_OK | os.W_OK):
        group, user = str(device.stat().st_gid), "$USER"
        with suppress(KeyError, OSError):
            group, user = grp.getgrgid(int(group)).gr_name, getpass.getuser()
        yield Finding(f"you may not use {shown}", f"sudo usermod -aG {group} {user}  # then log in again")


def cameras(root: Path) -> Iterator[Finding]:
    model, found = board_model(root), list[Finding]()
    if "Raspberry Pi" in model:
        found += _pi_cameras()
    if _text_of(root / "sys/module/imx477/parameters/dpc_enable") not in ("", "0", "N"):
        remedy = "echo 'options imx477 dpc_enable=0' | sudo tee /etc/modprobe.d/imx477.conf && sudo reboot"
        found.append(Finding("the HQ camera's sensor corrects bright pixels, which erases stars", remedy))
    if "Jetson" in model or "NVIDIA" in model:
        found.append(Finding(f"--source '{_JETSON_PIPELINE}'  for a CSI camera"))
        try:
            gstreamer()
        except InputError:
            found.append(Finding("GStreamer is not installed", INSTALL))
    for node in sorted((root / "sys/class/video4linux").glob("video*")):
        name, shown = _text_of(node / "name"), f"/dev/{node.name}"
        if _text_of(node / "index") in ("", "0") and not _NOT_CAMERAS.search(name):
            found += [Finding(f"--source {shown}  {name}"), *_access(root / "dev" / node.name, shown)]
            if not find_spec("linuxpy"):
                found.append(Finding(f"{shown} needs linuxpy", "pip install '.[v4l2]'  # in the flightsw checkout"))
    yield from found or [Finding("none found; --source also takes a GStreamer pipeline, a video file or a folder")]


def _pi_cameras() -> list[Finding]:
    try:
        listed = picamera2_class().global_camera_info()
    except InputError as error:
        if isinstance(error.__cause__, ValueError):
            return [
                Finding("Picamera2 does not work with the NumPy that pip put over the system's", "pip uninstall numpy")
            ]
        remedy = "sudo apt install python3-picamera2 && python3 -m venv --system-site-packages $VIRTUAL_ENV"
        return [Finding("Picamera2 cannot be imported", remedy)]
    if not listed:
        return [Finding("libcamera sees no camera; check the ribbon cable", "rpicam-hello --list-cameras")]
    return [Finding(f"--source picamera2:{number}  {info.get('Model', '')}") for number, info in enumerate(listed)]


def ports(root: Path) -> Iterator[Finding]:
    consoles = re.findall(r"console=([\w]+)", _text_of(root / "proc/cmdline"))
    devices = [device for pattern in _PORTS for device in sorted((root / "dev").glob(pattern))]
    for device in devices:
        shown = f"/dev/{device.name}"
        yield Finding(f"--port {shown}")
        yield from _access(device, shown)
        if {device.name, device.resolve().name} & {*consoles}:
            remedy = "sudo raspi-config nonint do_serial_cons 1 && sudo reboot"
            if "Raspberry Pi" not in board_model(root):
                remedy = f"sudo systemctl mask --now serial-getty@{device.resolve().name}"
                remedy += "  # and take console= off the kernel's line"
            yield Finding(f"the serial console is on {shown}, and would garble its packets", remedy)
    if (root / "etc/systemd/system/multi-user.target.wants/nvgetty.service").is_symlink():
        yield Finding("nvgetty holds the header's serial port", "sudo systemctl disable --now nvgetty")
    if not devices:
        yield Finding("none found; only a serial camera or a host link needs one")
