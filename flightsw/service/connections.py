"""Opening each head's camera, on a port or on this board."""

import threading
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from firmware_tables.errors import InputError
from flightsw.links.port import Port
from flightsw.service.session.initial_state import InitialState
from flightsw.service.storage.writer import warn

if TYPE_CHECKING:
    from flightsw.service.direct_camera import DirectCamera


class Connection(NamedTuple):
    name: str
    is_source: bool  # on this board, rather than on a port


def open_cameras(
    connections: Sequence[Connection], starts: Sequence[InitialState], arrived: threading.Event
) -> "list[Port | DirectCamera]":
    """One camera that is missing must not keep the others from starting."""
    is_alone = len(connections) == 1
    cameras = [_open(*pair, arrived, required=is_alone) for pair in zip(connections, starts, strict=True)]
    missing = [
        (head, connection.name)
        for head, (camera, connection) in enumerate(zip(cameras, connections, strict=True))
        if not (camera.is_connected or connection.name.startswith("listen://"))
    ]
    if len(missing) == len(cameras) and not is_alone:
        raise InputError(f"cannot open any of the cameras: {', '.join(name for _, name in missing)}")
    for head, name in missing:
        warn(f"waiting for head {head} on {name}")
    if len({not isinstance(camera, Port) and camera.is_file for camera in cameras}) > 1:
        raise InputError("a file is run as fast as can be, so it cannot be a head beside a live camera")
    return cameras


def _open(
    connection: Connection, start: InitialState, arrived: threading.Event, required: bool
) -> "Port | DirectCamera":
    camera, settings = start.camera, start.settings.of_head(start.head)
    if not connection.is_source:
        two_frames = 2 * 2 * camera.width * camera.height + (1 << 18)
        return Port(
            connection.name, settings.baud, arrived, inbox_bytes=two_frames, outbox_bytes=4096, required=required
        )
    from flightsw.service.direct_camera import DirectCamera
    from flightsw.sources.source import Wanted

    wanted = Wanted((camera.width, camera.height), camera.line_time_s, 1 / settings.frame_rate_hz)
    return DirectCamera(connection.name, wanted, arrived, required=required)
