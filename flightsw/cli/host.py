"""`flightsw host`: operating a running tracker. Each subcommand is a few lines over `Host`."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_tables.errors import InputError
from firmware_tables.files import replacing
from flightsw.cli.console import UNSOLVED, emit, protect
from flightsw.cli.options import PATH, head_option, key_option, parse_site
from flightsw.config import require_range

if TYPE_CHECKING:
    from flightsw.client.host import Host

_json_option = click.option("--json", "as_json", is_flag=True, help="One JSON line for each message.")
_PLAIN_COMMANDS = {
    "no-op": ("NoOperation", "Check that the tracker answers."),
    "reset": ("Reset", "Forget the attitude, and leave STANDBY."),
    "standby": ("Standby", "Stop the camera until reset."),
    "save": ("SaveParameters", "Keep the parameters in use across restarts."),
    "defaults": ("RestoreDefaults", "Return every parameter to what the tracker's command line gives."),
    "restart": ("Restart", "Start the tracker's program again."),
}
_HEAD_COMMANDS = {
    "restore-camera": ("RestoreCamera", "Drop the recalibration and the alignment, and return to the camera file."),
    "clear-defects": ("ClearDefects", "Empty the defect map."),
}


@click.group(invoke_without_command=True)
@click.argument("port")
@click.option("--baud", type=int, help="The link's speed. Default: 115200, or 3000000 over TCP.")
@key_option
@click.option("--timeout", type=float, default=10.0, show_default=True, help="Seconds to wait for an answer.")
@click.pass_context
def host(context: click.Context, port: str, baud: int | None, key: Path | None, timeout: float) -> None:
    """Operate a running tracker over its host link. With no command, watch it.

    PORT: a serial port, or a pyserial URL such as socket://localhost:4000. Options go before it.
    """
    require_range("--timeout", timeout, 0.1, 1e6)

    def connect() -> "Host":
        from flightsw.client.host import Host

        return context.with_resource(Host(port, baud, key=key, timeout_s=timeout))

    context.obj, context.meta["key"] = connect, key
    if context.invoked_subcommand is None:
        context.invoke(watch)


def _connect() -> "Host":
    connect: Callable[[], Host] = click.get_current_context().obj
    return connect()


@contextmanager
def _progress(title: str) -> Iterator[Callable[[int, int], None]]:
    from rich import progress
    from rich.console import Console

    columns = (progress.BarColumn(), progress.DownloadColumn(), progress.TransferSpeedColumn())
    with progress.Progress(title, *columns, progress.TimeRemainingColumn(), console=Console(stderr=True)) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


@host.command()
@click.option("--duration", type=float, default=math.inf, help="Stop after this many seconds.")
@click.option("--sync", is_flag=True, help="Also send this computer's time every 2 seconds, as `sync` does.")
@_json_option
def watch(duration: float, sync: bool, as_json: bool) -> None:
    """Show the attitude, status and events as they come."""
    from flightsw.cli.host_view import live_view

    tracker, began_s, synced_s = _connect(), time.monotonic(), -math.inf
    with live_view(as_json) as show:
        while (now_s := time.monotonic()) - began_s < duration:
            if sync and now_s - synced_s > 2:
                synced_s = now_s
                tracker.sync_time(exchanges=2)
            show(tracker.receive())


@host.command()
@head_option
@_json_option
def status(head: int, as_json: bool) -> None:
    """Print Status, Identity and Health."""
    from flightsw.cli.host_view import describe, json_line

    for message in sorted(_connect().status(head).values(), key=lambda message: -message.APID):
        emit(json_line(message) if as_json else describe(message))


@host.command()
@click.argument("name", required=False)
def get(name: str | None) -> None:
    """Print a parameter, or with no NAME all of them."""
    if name is not None:
        emit(f"{_connect().get(name):.12g}")
        return
    for known, entry in _connect().parameters().items():
        emit(f"{known:26} {entry.value:<12.6g} default {entry.default_value:g}, from {entry.least:g} to {entry.most:g}")


@host.command(name="set", context_settings={"ignore_unknown_options": True})
@click.argument("name")
@click.argument("value")
def set_parameter(name: str, value: str) -> None:
    """Change a parameter. The change is lost at a restart unless you then run `save`."""
    try:
        number = float({"true": "1", "false": "0"}.get(value.lower(), value))
    except ValueError as error:
        raise InputError(f"{value!r} is not a number, true or false") from error
    emit(f"{_connect().set(name, number):.12g}")


@host.command(context_settings={"ignore_unknown_options": True})
@click.argument("place")
def site(place: str) -> None:
    """Give the tracker its site. PLACE: LAT,LON,HEIGHT_M, in degrees north and east."""
    given = parse_site(place)
    _connect().set_site(given.latitude_deg, given.longitude_deg, given.height_m)
    emit("accepted")


@host.command()
def sync() -> None:
    """Tie the camera's clock to this computer's Unix time."""
    emit(f"the tracker knows this clock to within {1000 * _connect().sync_time():.2f} ms")


@host.command()
@click.option("--first", type=click.IntRange(0), default=0, help="The index of the first event to print.")
@_json_option
def events(first: int, as_json: bool) -> None:
    """Print the event log."""
    from flightsw.cli.host_view import event_line, json_line

    for event in _connect().events(first):
        emit(json_line(event) if as_json else event_line(event))


@host.command()
@click.argument("slot")
@click.argument("file", type=PATH)
@head_option
def upload(slot: str, file: Path, head: int) -> None:
    """Send a file, which the tracker checks and then uses. Run the command again to resume a broken upload.

    SLOT: tables, camera, settings or dark.
    """
    with _progress("Uploading") as progress:
        _connect().upload(slot, file, head=head, progress=progress)
    emit("in use")


@host.command()
@click.argument("slot")
@click.argument("file", type=PATH)
@head_option
def download(slot: str, file: Path, head: int) -> None:
    """Fetch a file. Run the command again to resume a broken download.

    SLOT: tables, camera, settings, dark, calibration, defects, events, frame, alignment, recording, or one of
    fault_recording, outage_recording and warning_recording.
    """
    protect([click.get_current_context().meta["key"]], [file])
    with _progress("Downloading") as progress:
        _connect().download(slot, file, head=head, progress=progress)


@host.command()
@click.argument("slot")
@head_option
def revert(slot: str, head: int) -> None:
    """Bring back the file that the last upload to SLOT replaced."""
    _connect().revert(slot, head=head)
    emit("in use")


@host.command()
@click.argument("file", type=PATH)
@head_option
def dump(file: Path, head: int) -> None:
    """Save the camera's next whole frame as a PNG, TIFF or PGM image."""
    import PIL.Image

    kinds = {".png": "PNG", ".tif": "TIFF", ".tiff": "TIFF", ".pgm": "PPM"}
    if not (kind := kinds.get(file.suffix.lower())):
        raise InputError(f"the name of the image must end in one of {', '.join(kinds)}")
    protect([click.get_current_context().meta["key"]], [file])
    with replacing(file) as output, _progress("Downloading") as progress:
        PIL.Image.fromarray(_connect().frame(head=head, progress=progress)).save(output, kind)


@host.command()
def record() -> None:
    """Save the tracker's most recent input in the recording slot, for download."""
    from flightsw.links.codes import Slot

    _connect().command("CaptureFile", Slot.RECORDING)
    emit("accepted")


@host.command(name="self-test")
def self_test() -> None:
    """Have the tracker check itself. The exit status is 1 if it fails."""
    from flightsw.cli.console import printable

    passed, findings = _connect().self_test()
    emit(f"{'passed' if passed else 'failed'}: {printable(findings)}")
    sys.exit(0 if passed else UNSOLVED)


def _sender(command: str) -> Callable[..., None]:
    def send(head: int = 0) -> None:
        _connect().command(command, head)
        emit("accepted")

    return send


for _name, (_command, _help) in _PLAIN_COMMANDS.items():
    host.command(_name, help=_help)(_sender(_command))
for _name, (_command, _help) in _HEAD_COMMANDS.items():
    host.command(_name, help=_help)(head_option(_sender(_command)))
