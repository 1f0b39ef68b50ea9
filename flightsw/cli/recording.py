from pathlib import Path

import click

from firmware_tables.errors import InputError
from firmware_tables.files import blaming, kind_of
from firmware_tables.image import Tables
from flightsw.cli.console import emit, printable
from flightsw.cli.options import PATH, recorded_tables_option
from flightsw.service.storage.recording import require_recording


@click.command()
@click.argument("recording", type=PATH)
@recorded_tables_option
def summary(recording: Path, tables: tuple[Path, ...]) -> None:
    """Say what a recording holds, and how it replays."""
    from flightsw.analysis import contents

    require_recording(recording)
    for name, value in contents.summary(recording, [Tables.open(path) for path in tables]).items():
        emit(f"{name:13} {value}")


@click.command()
@click.argument("recording", type=PATH)
@click.option("--output", type=PATH, required=True, help="A new or empty folder to write into.")
@click.option(
    "--format",
    "image_format",
    type=click.Choice(["png", "fits"]),
    default="png",
    show_default=True,
    help="The images' file format.",
)
@recorded_tables_option
def extract(recording: Path, output: Path, image_format: str, tables: tuple[Path, ...]) -> None:
    """Write a recording's frames as images, and its spots, gyro samples and commands as CSV."""
    from flightsw.analysis import contents

    require_recording(recording)
    with blaming(output, "read"):
        if kind_of(output) == "folder" and any(output.iterdir()):
            raise InputError(f"{output} is not empty; choose another folder")
    for path in contents.extract(recording, [Tables.open(path) for path in tables], output, image_format):
        emit(printable(path))
