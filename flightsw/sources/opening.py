"""From the text of `--source` to an open source. Each driver is imported only when it is the one."""

import dataclasses
import re
from pathlib import Path

from firmware_tables.errors import InputError
from flightsw.sources.source import Source, Wanted

_FORMS = "picamera2, a V4L2 device such as /dev/video0, a GStreamer pipeline, a video file or a folder"


def open_source(name: str, wanted: Wanted) -> Source:
    """A camera's name may end in a size, as in picamera2:1@1456x1088, which counts if the camera file gives none."""
    if sized := re.fullmatch(r"(picamera2[:\d]*|/dev/\S+|\d+)@(\d+)x(\d+)", name):
        name, wanted = sized[1], dataclasses.replace(wanted, size=wanted.size or (int(sized[2]), int(sized[3])))
    if pi := re.fullmatch(r"picamera2(?::(\d))?", name):
        from flightsw.sources.picamera import PiCamera

        return PiCamera(int(pi[1] or 0), wanted)
    if (
        name.isdecimal()
        or name.startswith(("/dev/video", "/dev/v4l/"))
        or (_exists(name) and Path(name).is_char_device())
    ):
        from flightsw.sources.v4l2 import V4l2Camera

        return V4l2Camera(f"/dev/video{name}" if name.isdecimal() else name, wanted)
    if "!" in name and not _exists(name):
        from flightsw.sources.gstreamer import Pipeline

        return Pipeline(name, wanted)
    if _exists(name):
        from flightsw.imaging.ser import is_ser
        from flightsw.sources.files import Folder, SerVideo, Video

        if is_ser(Path(name)):
            return SerVideo(Path(name), wanted)
        return Folder(Path(name), wanted) if Path(name).is_dir() else Video(name, wanted)
    return _open_plug_in(name, wanted)


def _exists(name: str) -> bool:
    try:
        return Path(name).exists()
    except (OSError, ValueError):  # a pipeline may be too long to be a name
        return False


def _open_plug_in(name: str, wanted: Wanted) -> Source:
    """Test equipment offers its simulated sky in this way, since flight software must not import it."""
    from importlib.metadata import entry_points

    prefix, _, argument = name.partition(":")
    for entry in entry_points(group="flightsw.sources", name=prefix):
        source: Source = entry.load()(argument, wanted)
        return source
    raise InputError(f"there is no source {name}; give {_FORMS}")
