"""Opening each head's camera, on a port or on this board."""

import threading
import time
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import msgspec

from firmware_tables.errors import InputError
from flightsw.links.port import Port
from flightsw.optics.observer import in_utc
from flightsw.service.session.initial_state import InitialState
from flightsw.service.storage.writer import warn

if TYPE_CHECKING:
    from flightsw.service.direct_camera import DirectCamera

_RECENT_S = 3600  # A --date this near to the present was probably meant as --start-date.


class Connection(NamedTuple):
    name: str
    is_source: bool  # on this board, rather than on a port


def open_cameras(
    connections: Sequence[Connection], starts: Sequence[InitialState], arrived: threading.Event, keeps_own_times: bool
) -> "list[Port | DirectCamera]":
    """Open each head's camera. One missing camera does not keep the others from starting."""
    is_alone = len(connections) == 1
    cameras = [_open(*pair, arrived, is_alone, keeps_own_times) for pair in zip(connections, starts, strict=True)]
    missing = [
        (head, connection.name)
        for head, (camera, connection) in enumerate(zip(cameras, connections, strict=True))
        if not (camera.is_connected or connection.name.startswith("listen://"))
    ]
    if len(missing) == len(cameras) and not is_alone:
        raise InputError(f"cannot open any of the cameras: {', '.join(name for _, name in missing)}")
    for head, name in missing:
        warn(f"waiting for head {head} on {name}")
    are_files = [not isinstance(camera, Port) and camera.is_file for camera in cameras]
    if any(are_files) and not all(are_files):
        raise InputError("a file is run as fast as can be, so it cannot be a head beside a live camera")
    return cameras


def with_own_date(start: InitialState, camera: "Port | DirectCamera", has_host: bool) -> InitialState:
    """Take the date from the camera's files, unless the user gave one. Warn if the user's date may be a mistake."""
    if not isinstance(camera, Port) and camera.is_file:
        if start.site and not (start.date or camera.date_at_zero or has_host):
            raise InputError("--site needs the date, and the frames have none; give --start-date")
        return start if start.date else msgspec.structs.replace(start, date=camera.date_at_zero)
    if start.date and not start.is_date_of_first_frame:
        advice = "for the date of the first frame give --start-date"
        if not isinstance(camera, Port):
            hours = time.monotonic() / 3600
            warn(f"--date is the date at time_s 0, which is when this board booted, {hours:.2f} hours ago; {advice}")
        elif abs(in_utc(start.date).timestamp() - time.time()) < _RECENT_S:
            warn(f"--date is the date when the camera's clock read 0, not the present date; {advice}")
    return start


def _open(
    connection: Connection, start: InitialState, arrived: threading.Event, required: bool, keeps_own_times: bool
) -> "Port | DirectCamera":
    camera, settings = start.camera, start.settings.of_head(start.head)
    if not connection.is_source:
        two_frames = 2 * 2 * camera.width * camera.height + (1 << 18)
        return Port(
            connection.name, settings.baud, arrived, inbox_bytes=two_frames, outbox_bytes=4096, required=required
        )
    from flightsw.service.direct_camera import DirectCamera
    from flightsw.sources.source import Wanted

    wanted = Wanted((camera.width, camera.height), camera.line_time_s, 1 / settings.frame_rate_hz, keeps_own_times)
    return DirectCamera(connection.name, wanted, arrived, required=required, latency_s=settings.camera_latency_s)
