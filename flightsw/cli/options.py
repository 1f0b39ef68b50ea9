"""Options that several commands share."""

from pathlib import Path

import click

from flightsw.version import VERSION

PATH = click.Path(path_type=Path, readable=False)  # the code that opens a file says what is wrong with it

camera_option = click.option("--camera", type=PATH, required=True, help="Camera file: TOML, or from OpenCV or ROS.")
method_option = click.option("--method", default="auto", help="Identification method; see docs/methods.md.")
tables_option = click.option("--tables", type=PATH, help="Table image. Default: build and cache one.")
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
fov_option = click.option("--fov", type=float, help="Degrees across the width, within 10%. Default: find it.")
bayer_option = click.option("--bayer", is_flag=True, help="The images are raw Bayer mosaics.")
version_option = click.version_option(VERSION)
