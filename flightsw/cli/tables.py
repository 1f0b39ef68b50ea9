import zlib
from pathlib import Path

import click
import msgspec

from firmware_tables.files import blaming
from firmware_tables.image import Tables
from flightsw.cli.console import emit, printable, protect
from flightsw.cli.options import PATH, camera_option
from flightsw.optics.camera import Camera
from flightsw.solving.tables import spec_for, usable_methods


@click.command()
@camera_option
@click.option("--output", type=PATH, required=True, help="Table image to write.")
@click.option("--method", multiple=True, help="Add this method's tables. May be repeated.")
@click.option(
    "--catalog", type=PATH, help="Your own star catalogue: hip_main.dat, or a CSV of id, ra_deg, dec_deg, magnitude."
)
def build(camera: Path, output: Path, method: tuple[str, ...], catalog: Path | None) -> None:
    """Build the table image for a camera."""
    from firmware_tables.build import build_image

    protect([camera, catalog], [output])
    spec = spec_for(Camera.load(camera), *method)
    if catalog:
        with blaming(catalog, "read"), catalog.open("rb") as file:
            spec = msgspec.structs.replace(spec, catalog=f"user-{zlib.crc32(file.read(1 << 24)):08x}")
    build_image(output, spec, catalog)
    if output.is_file():
        _verify(output)


@click.command()
@click.argument("file", type=PATH)
def verify(file: Path) -> None:
    """Check a table image's checksums and indices.

    FILE: table image.
    """
    _verify(file)


def _verify(file: Path) -> None:
    tables = Tables.open(file)
    usable_methods(tables)
    emit(f"{printable(file)}: sound, {tables.size_bytes / 1e6:.2f} MB, checksum {tables.checksum:08x}")


@click.command()
@click.argument("file", type=PATH)
def inspect(file: Path) -> None:
    """Show what a table image was built for, and its sections.

    FILE: table image.
    """
    tables = Tables.open(file)
    facts = {**msgspec.structs.asdict(tables.spec), "methods": ", ".join(usable_methods(tables))}
    facts.update(stars=len(tables["stars.id"]), bytes=tables.size_bytes, checksum=f"{tables.checksum:08x}")
    del facts["extras"]
    for name, value in facts.items():
        emit(f"{name:16} {printable(value)}")
    emit("")
    for section in tables.sections:
        shape = " x ".join(map(str, section.shape))
        emit(
            f"{printable(section.name):22} {section.type} {shape:>16} {section.size_bytes:>12,} B  {section.crc32:08x}"
        )
