from pathlib import Path

import click
import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import write_text
from flightsw.cli.console import protect
from flightsw.cli.options import PATH, camera_option
from flightsw.config import require_range
from flightsw.optics.camera import Camera
from flightsw.optics.camera_file import CameraKeys
from hil.datasheet.sheet import datasheet as text_of
from hil.scenario import Scenario, Sensor

_ELECTRONS_S_MM2 = 1e4  # from magnitude 0, over the aperture's diameter squared, with ordinary glass and silicon


@click.command()
@camera_option
@click.option("--output", type=PATH, required=True, help="The Markdown file to write.")
@click.option("--aperture-mm", type=float, default=20.0, show_default=True, help="The focal length over the f-number.")
@click.option("--exposure", type=float, default=0.05, show_default=True, help="In seconds.")
@click.option("--blur-px", type=float, default=0.9, show_default=True, help="One sigma of a star's image.")
@click.option("--trials", type=click.IntRange(1), default=200, show_default=True, help="Attitudes to acquire.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True)
def datasheet(
    camera: Path, output: Path, aperture_mm: float, exposure: float, blur_px: float, trials: int, seed: int
) -> None:
    """Simulate a camera, and write its accuracy, acquisition and limits."""
    protect([camera], [output])
    require_range("--aperture-mm", aperture_mm, 0.5, 300)
    require_range("--exposure", exposure, 1e-4, 10)
    require_range("--blur-px", blur_px, 0.2, 20)
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    keys = CameraKeys(**msgspec.structs.asdict(Camera.load(camera)))
    light = _ELECTRONS_S_MM2 * aperture_mm**2
    sensor = Sensor(bits=16, e_per_count=1.0, exposure_s=exposure, psf_sigma_px=blur_px, zero_magnitude_e_s=light)
    scenario = Scenario(camera=keys, sensor=sensor, rate_hz=min(10.0, 1 / exposure), seed=seed)
    write_text(output, text_of(scenario, aperture_mm, trials))
