"""A table of timed spots, and perhaps one of gyro samples, as the inputs that a recording of them would hold."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import msgspec
import numpy as np

from firmware_tables.errors import InputError
from flightsw.imaging.time_column import Times
from flightsw.imaging.timed_tables import read_gyro_samples, read_spot_frames
from flightsw.links.direct import packed_spots
from flightsw.links.host_messages import GyroSample
from flightsw.links.message import Encoder
from flightsw.optics.rotation import Doubles
from flightsw.service.session.initial_state import InitialState
from flightsw.service.session.session import Input
from flightsw.service.storage.recording import RecordedInput


def table_inputs(
    start: InitialState, spots: Path, gyro: Path | None, rate_hz: float | None
) -> tuple[InitialState, Iterator[RecordedInput]]:
    """Dates become seconds from the first frame. With `rate_hz`, the table's times only tell its frames apart."""
    times, frames = read_spot_frames(spots)
    zero_s = times.seconds[0] if times.is_utc or times.seconds[0] < 0 else 0.0
    times_s = times.seconds - zero_s if rate_hz is None else np.arange(len(frames)) / rate_hz
    if times.is_utc and not start.date and rate_hz is None:
        start = msgspec.structs.replace(start, date=datetime.fromtimestamp(zero_s, UTC))
    settings = msgspec.structs.replace(start.settings, allow_repeated_frames=True)
    samples = _gyro_rows(gyro, times, zero_s) if gyro else np.empty((0, 4))
    size = (start.camera.width, start.camera.height)
    return msgspec.structs.replace(start, settings=settings), _inputs(times_s, frames, samples, size)


def _gyro_rows(path: Path, frames: Times, zero_s: float) -> Doubles:
    times, rates = read_gyro_samples(path)
    if times.is_utc and not frames.is_utc:
        raise InputError(f"{path} has dates, but the spots have only seconds; give both the same kind of time")
    times_s = times.seconds - (zero_s if times.is_utc == frames.is_utc else 0.0)
    if times_s[0] > frames.seconds[-1] - zero_s or times_s[-1] < frames.seconds[0] - zero_s:
        raise InputError(f"the times in {path} do not overlap the frames'; both must be on one clock")
    return np.column_stack([times_s, rates])


def _inputs(
    times_s: Doubles, frames: list[Doubles], samples: Doubles, size: tuple[int, int]
) -> Iterator[RecordedInput]:
    encoder = Encoder()
    batches = np.split(samples, np.searchsorted(samples[:, 0], times_s + 1e-6))
    for time_s, spots, batch in zip(times_s.tolist(), frames, batches, strict=False):
        now_s = time_s - float(times_s[0])
        if len(batch):
            yield Input.HOST, now_s, b"".join(encoder.encode(GyroSample(*row)) for row in batch.tolist()), 0
        yield Input.IMAGE_SPOTS, now_s, packed_spots(round(1e6 * time_s), size, spots, None), 0
