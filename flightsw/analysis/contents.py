"""What a recording holds: a summary, and its frames, spots, gyro samples and commands as plain files."""

import csv
import io
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
import PIL.Image

from firmware_tables.errors import import_extra
from firmware_tables.files import blaming, replacing
from firmware_tables.image import Tables
from flightsw.analysis.replay import Replay
from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.imaging.stars import Image
from flightsw.links.body_messages import GyroClock, GyroSamples
from flightsw.links.framing import Deframer
from flightsw.links.host_messages import FROM_HOST, GyroSample
from flightsw.links.message import MalformedMessage, Message, parse
from flightsw.links.operations_messages import HostGyroSample
from flightsw.service.session.camera_feed import CameraFeed
from flightsw.service.session.session import Input
from flightsw.service.storage.recording import Gap, Item, read_recording

GYRO_APIDS = (GyroSample.APID, HostGyroSample.APID, GyroSamples.APID)


class RecordedCommands:
    """The host's commands among a recording's inputs."""

    def __init__(self) -> None:
        self.gyro: list[tuple[float, ...]] = []  # on the camera's clock: the time, and the three rates
        self.host_gyro: list[tuple[float, ...]] = []  # the same on the host's, or in UTC
        self.others: list[tuple[float, Message]] = []  # each with the seconds since the run began
        self.gaps = 0
        self.last_s = 0.0
        self._deframer = Deframer()

    def noting(self, inputs: Iterable[Item]) -> Iterator[Item]:
        for item in inputs:
            if isinstance(item, Gap):
                self.gaps += 1
            elif isinstance(item, tuple):
                kind, self.last_s, data, _ = item
                for packet in self._deframer.feed(data) if kind is Input.HOST else ():
                    with suppress(MalformedMessage):
                        self._note(parse(packet, FROM_HOST))
            yield item

    def _note(self, command: Message) -> None:
        if isinstance(command, GyroSample | HostGyroSample):
            (self.gyro if isinstance(command, GyroSample) else self.host_gyro).append(msgspec.structs.astuple(command))
        elif isinstance(command, GyroSamples):
            samples = self.gyro if command.clock == GyroClock.CAMERA else self.host_gyro
            samples += [(time_s, *rate_rad_s) for time_s, rate_rad_s in command.samples()]
        else:
            self.others.append((self.last_s, command))


def summary(path: Path, tables: list[Tables]) -> dict[str, str]:
    kinds, outcomes, events, commands = Counter[str](), Counter[str](), Counter[str](), RecordedCommands()

    def count(report: Report, frame: Frame | None, _: CameraFeed) -> None:
        if frame and frame.image is not None:
            kinds["whole images"] += 1
        elif frame:
            kinds["windows" if frame.windows else "spot lists"] += 1
        outcomes[report.reason or "valid"] += 1
        events.update(event.kind for event in report.events)

    start, inputs = read_recording(path)
    dates = [report.utc for report in Replay(path, tables, count).reports(start, commands.noting(inputs)) if report.utc]
    cameras = [one.camera for one in (start, *start.others)]
    site = start.site and f"{start.site.latitude_deg:g}, {start.site.longitude_deg:g}, {start.site.height_m:g} m"
    return {
        "cameras": "; ".join(f"{one.width} x {one.height}, {one.fov_deg:.2f} degrees" for one in cameras),
        "length": f"{commands.last_s - start.now_s:.1f} s, from {start.now_s:.1f} s into the run",
        "gaps": str(commands.gaps),
        "dates": f"{dates[0]} to {dates[-1]}" if dates else "not known",
        "site": site or "not given at the start",
        "frames": _counted(kinds),
        "replayed": _counted(outcomes),
        "events": _counted(events),
        "gyro samples": str(len(commands.gyro) + len(commands.host_gyro)),
        "commands": _counted(Counter(type(command).__name__ for _, command in commands.others)),
    }


def extract(path: Path, tables: list[Tables], folder: Path, image_format: str) -> list[Path]:
    """Returns what was written. For frames of pixels, the spots are those that the tracker measured."""
    commands, counts = RecordedCommands(), Counter[int]()
    start, inputs = read_recording(path)
    written = [folder / "camera.toml"]
    with blaming(folder, "make the folder"):
        folder.mkdir(exist_ok=True)
    start.camera.save(written[0])

    with ExitStack() as stack:
        names = ["spots.csv", *(f"spots-{other.head}.csv" for other in start.others)]
        spot_tables = [stack.enter_context(_table(folder / name, ["time_s", "x", "y", "mag"])) for name in names]
        written += [folder / name for name in names]

        def keep(report: Report, frame: Frame | None, feed: CameraFeed) -> None:
            if not frame:
                return
            spots = feed.tracker.latest_spots()[0] if frame.spots is None else frame.spots
            rows = np.round(spots, 4).tolist() or [["", "", ""]]
            spot_tables[report.head].writerows([f"{report.time_s:.6f}", *row] for row in rows)
            if (image := _pixels_of(frame, feed)) is not None:
                frames = folder / (f"frames-{report.head}" if report.head else "frames")
                if not counts[report.head]:
                    frames.mkdir(exist_ok=True)
                    written.append(frames)
                _write_image(frames / f"{counts[report.head]:06}.{image_format}", image, frame, report)
                counts[report.head] += 1

        for _ in Replay(path, tables, keep).reports(start, commands.noting(inputs)):
            pass
    rates = ["x_rad_s", "y_rad_s", "z_rad_s"]
    others = [[f"{now_s:.3f}", type(command).__name__, _fields(command)] for now_s, command in commands.others]
    tables_of_host: list[tuple[str, list[str], Sequence[Sequence[object]]]] = [
        ("gyro.csv", ["time_s", *rates], commands.gyro),
        ("host-gyro.csv", ["host_time_s", *rates], commands.host_gyro),
        ("commands.csv", ["seconds_into_run", "command", "fields"], others),
    ]
    for name, header, rows in tables_of_host:
        if rows:
            with _table(folder / name, header) as table:
                table.writerows(rows)
            written.append(folder / name)
    return written


def _counted(counts: Counter[str]) -> str:
    return ", ".join(f"{name} {count}" for name, count in counts.most_common()) or "none"


def _fields(command: Message) -> str:
    """A command's fields as text. It begins with a name, so a spreadsheet never takes it for a formula."""
    values = {name: getattr(command, name) for name in command.__struct_fields__ if name != "spare"}
    texts = {
        name: value.decode(errors="replace") if isinstance(value, bytes) else value for name, value in values.items()
    }
    return " ".join(f"{name}={value!r}" for name, value in texts.items())


@contextmanager
def _table(path: Path, header: list[str]) -> Iterator[Any]:
    with replacing(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        (table := csv.writer(text, lineterminator="\n")).writerow(header)
        yield table
        text.detach()


def _pixels_of(frame: Frame, feed: CameraFeed) -> Image | None:
    """Windows are put in their places on a black image."""
    if not frame.windows:
        return None if frame.image is None else np.asarray(frame.image)
    image = np.zeros((feed.tracker.camera.height, feed.tracker.camera.width), frame.windows[0].pixels.dtype)
    for left, top, pixels in frame.windows:
        place = image[top : top + pixels.shape[0], left : left + pixels.shape[1]]
        place[:] = pixels[: place.shape[0], : place.shape[1]]
    return image


def _write_image(path: Path, image: Image, frame: Frame, report: Report) -> None:
    with replacing(path) as file:
        if path.suffix == ".png":
            PIL.Image.fromarray(image).save(file, "PNG")
            return
        fits = import_extra("astropy.io.fits", "fits", "writing FITS")
        cards = {"TIME_S": report.time_s, "DATE-AVG": (report.utc or "").rstrip("Z"), "EXPTIME": frame.exposure_s}
        header = fits.Header({"ROWORDER": "TOP-DOWN"} | {key: value for key, value in cards.items() if value})
        fits.PrimaryHDU(image, header).writeto(file)
