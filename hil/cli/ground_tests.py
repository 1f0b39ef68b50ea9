from pathlib import Path

import click

from flightsw.cli.console import emit
from flightsw.cli.options import PATH

_folder_option = click.option("--output", type=PATH, required=True, help="Folder to write into.")
_seed_option = click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="The random seed.")


@click.command()
@_folder_option
@click.option(
    "--frames",
    type=click.IntRange(1, 10**6),
    default=900,
    show_default=True,
    help="How many frames to simulate, at one a second.",
)
@click.option(
    "--altitude",
    type=click.FloatRange(0, 90),
    default=28.0,
    show_default=True,
    help="The boresight's angle above the horizon, in degrees.",
)
@click.option(
    "--creep", type=click.FloatRange(0, 3600), default=0.0, help="Arcseconds rms of a slow sway of the mount."
)
@click.option("--moved-at", type=click.IntRange(0), help="The frame at which the tripod is knocked.")
@_seed_option
def night(output: Path, frames: int, altitude: float, creep: float, moved_at: int | None, seed: int) -> None:
    """Simulate a camera on a tripod at sea level, as a camera file and a table of spots."""
    from hil.sky.ground_tests import Night

    plan = Night(altitude_deg=altitude, frames=frames, creep_arcsec=creep, moved_at=moved_at, seed=seed)
    plan.write(output)
    place = f"{plan.site.latitude_deg:g},{plan.site.longitude_deg:g},0"
    emit(f"the site is {place}, and the camera points at altitude {altitude:g} and azimuth {plan.azimuth_deg:g}")


@click.command()
@_folder_option
@_seed_option
def turning(output: Path, seed: int) -> None:
    """Simulate two minutes of turning by hand, as a camera file and tables of spots, gyro samples and attitudes."""
    from hil.sky.ground_tests import Turning

    plan = Turning(seed=seed)
    plan.write(output)
    emit(f"line time {1e6 * plan.line_time_s:g} microseconds; mounting turned by {plan.mounting_deg} degrees")
    emit(f"gyro alignment {plan.gyro_alignment_deg} degrees, scale {plan.gyro_scales}, delay {plan.gyro_delay_s} s")
