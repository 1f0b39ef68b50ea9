"""Options that several commands share."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from firmware_tables.delimited import number
from firmware_tables.errors import InputError
from flightsw.optics.site import Site
from flightsw.version import VERSION

PATH = click.Path(path_type=Path, readable=False)  # the code that opens a file says what is wrong with it

camera_option = click.option("--camera", type=PATH, required=True, help="Camera file: TOML, or from OpenCV or ROS.")
method_option = click.option("--method", default="auto", help="Identification method; see docs/methods.md.")
tables_option = click.option("--tables", type=PATH, help="Table image. Default: build and cache one.")
recorded_tables_option = click.option(
    "--tables",
    type=PATH,
    multiple=True,
    help="The table image that the recording was made with. Needed if it is from your own catalogue.",
)
head_option = click.option("--head", type=click.IntRange(0, 255), default=0, help="The head's number, from 0.")
reference_option = click.option("--reference", type=PATH, help="A table of the body's attitude, from another sensor.")
dark_option = click.option("--dark", type=PATH, help="Dark frame or hot-pixel map, as an image.")
SOURCE_HELP = "picamera2, a V4L2 device, a GStreamer pipeline, a video file or a folder."
monitor_option = click.option(
    "--monitor",
    is_flag=False,
    flag_value=":8080",
    metavar="[ADDRESS:PORT]",
    help="Serve a live page. Default: port 8080, on loopback.",
)
key_option = click.option("--key", type=PATH, help="A file with the secret that commands are signed with.")
fov_option = click.option(
    "--fov", type=float, help="Field of view across the width, in degrees, to within 10%. Default: search for it."
)
bayer_option = click.option("--bayer", is_flag=True, help="The images are raw Bayer mosaics.")
version_option = click.version_option(VERSION)
size_option = click.option("--size", metavar="WIDTHxHEIGHT", help="For a table of spots: the image's size in pixels.")
_SITE_OPTIONS = (
    click.option(
        "--site", metavar="LAT,LON,HEIGHT_M", help="Degrees north and east, and metres, to correct refraction."
    ),
    click.option(
        "--pressure", type=float, help="With --site: air pressure in hPa. Default: the standard atmosphere's."
    ),
    click.option(
        "--temperature", type=float, help="With --site: air temperature in Celsius. Default: the standard atmosphere's."
    ),
    click.option("--ut1-utc", type=float, help="With --site: UT1 minus UTC, in seconds. Default: 0."),
)


def parse_site(text: str, pressure: float | None = None, temperature: float | None = None, ut1_utc: float = 0) -> Site:
    parts = [number(part.strip()) for part in text.split(",")]
    numbers = [part for part in parts if part is not None]
    if len(numbers) != len(parts) or len(parts) not in (2, 3):
        raise InputError(f"the site is {text!r}; write it like 51.48,-0.01,45 (degrees north, degrees east, metres)")
    latitude_deg, longitude_deg, height_m = (*numbers, 0.0)[:3]
    return Site(latitude_deg, longitude_deg, height_m, pressure, temperature, ut1_utc)


def parse_size(text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    width, _, height = (part.strip() for part in text.lower().replace("\N{MULTIPLICATION SIGN}", "x").partition("x"))
    if not (width.isdecimal() and height.isdecimal() and len(text) < 20 and min(int(width), int(height)) >= 16):
        raise InputError(f"--size is {text!r}; write it like 1024x768, with at least 16 pixels each way")
    return int(width), int(height)


def site_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add --site and its related options to a command, which receives them as one `site` argument."""

    @functools.wraps(command)
    def with_site(
        site: str | None, pressure: float | None, temperature: float | None, ut1_utc: float | None, **others: Any
    ) -> None:
        if site is None and (pressure, temperature, ut1_utc) != (None, None, None):
            raise InputError("--pressure, --temperature and --ut1-utc need --site")
        command(site=None if site is None else parse_site(site, pressure, temperature, ut1_utc or 0), **others)

    for option in reversed(_SITE_OPTIONS):
        option(with_site)
    return with_site
