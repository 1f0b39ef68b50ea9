import shlex
import sys
from pathlib import Path

import click
import msgspec

from firmware_tables.errors import InputError
from firmware_tables.files import write_text
from flightsw.cli.console import protect
from flightsw.cli.options import PATH
from flightsw.config import require_range
from flightsw.optics.camera import Camera
from flightsw.optics.camera_file import CameraKeys
from hil.datasheet import comparison, sheet
from hil.datasheet.candidates import Candidate, Use
from hil.datasheet.orbit import Exclusion
from hil.scenario import Scenario, Sensor

# Electrons a second from a star of magnitude 0, divided by the square of the aperture's diameter. This assumes ordinary
# glass and silicon.
_ELECTRONS_S_MM2 = 1e4
_RANGES = {
    "aperture_mm": (0.5, 300),
    "exposure": (1e-4, 10),
    "blur_px": (0.2, 20),
    "gain": (1, 64),
    "blur_um": (0, 50),
    "sky_magnitude": (5, 30),
    "altitude_km": (150, 1e6),
    "sun_exclusion": (0, 180),
    "earth_exclusion": (0, 180),
}


@click.command()
@click.option("--output", type=PATH, required=True, help="The Markdown file to write.")
@click.option(
    "--candidate",
    "candidates",
    multiple=True,
    metavar="SENSOR:FOCAL_MM:F_NUMBER",
    help="A sensor and a lens, such as IMX477:16:1.4. SENSOR is IMX296, IMX477, IMX219, IMX708, OV9281 or a TOML file. "
    "Give several to set them side by side.",
)
@click.option("--gain", type=float, default=8.0, show_default=True, help="The candidates' analogue gain.")
@click.option(
    "--blur-um",
    type=float,
    default=2.0,
    show_default=True,
    help="One sigma of the blur of the candidates' lenses, in micrometres.",
)
@click.option(
    "--sky-magnitude",
    type=float,
    default=21.0,
    show_default=True,
    help="For candidates: the sky's brightness, in magnitudes a square arcsecond.",
)
@click.option("--camera", type=PATH, help="In place of candidates: a camera file, which is given an ideal sensor.")
@click.option(
    "--aperture-mm",
    type=float,
    default=20.0,
    show_default=True,
    help="With --camera: the aperture's diameter, which is the focal length over the f-number.",
)
@click.option(
    "--blur-px",
    type=float,
    default=0.9,
    show_default=True,
    help="With --camera: one sigma of a star's image, in pixels.",
)
@click.option("--exposure", type=float, default=0.05, show_default=True, help="The exposure, in seconds.")
@click.option("--altitude-km", type=float, default=500.0, show_default=True, help="The orbit's altitude.")
@click.option(
    "--sun-exclusion",
    type=float,
    default=35.0,
    show_default=True,
    help="The least angle from the boresight to the Sun, in degrees.",
)
@click.option(
    "--earth-exclusion",
    type=float,
    default=25.0,
    show_default=True,
    help="The least angle from the boresight to the Earth's limb, in degrees.",
)
@click.option(
    "--trials", type=click.IntRange(1), default=200, show_default=True, help="How many random attitudes to acquire."
)
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="The random seed.")
def datasheet(
    output: Path, candidates: tuple[str, ...], camera: Path | None, trials: int, seed: int, **numbers: float
) -> None:
    """Simulate a camera, and write its accuracy, acquisition and limits; or compare several."""
    protect([camera, *(Path(text.rsplit(":", 2)[0]) for text in candidates)], [output])
    for name, value in numbers.items():
        require_range(f"--{name.replace('_', '-')}", value, *_RANGES[name])
    if bool(camera) == bool(candidates):
        raise InputError("give either --candidate or --camera")
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    use = Use(numbers["exposure"], numbers["gain"], numbers["blur_um"], numbers["sky_magnitude"], seed)
    parsed = [Candidate.parse(text) for text in candidates]
    if camera:
        scenario = _with_ideal_sensor(Camera.load(camera), numbers["aperture_mm"], numbers["blur_px"], use)
        parts = sheet.sections(scenario, numbers["aperture_mm"], trials)
    elif len(parsed) == 1:
        parts = sheet.sections(parsed[0].scenario(use), parsed[0].aperture_mm, trials)
    else:
        parts = [comparison.side_by_side(parsed, use, trials)]
    if parsed:
        parts.append(comparison.sensor_section(parsed))
    orbit = sheet.orbit_section(Exclusion(numbers["altitude_km"], numbers["sun_exclusion"], numbers["earth_exclusion"]))
    command = f"It was made by:\n\n    flightsw-hil {' '.join(shlex.join(sys.argv[1:]).splitlines())}"
    write_text(output, "\n\n".join([sheet.OPENING, command, *parts, orbit]) + "\n")


def _with_ideal_sensor(camera: Camera, aperture_mm: float, blur_px: float, use: Use) -> Scenario:
    keys, light = CameraKeys(**msgspec.structs.asdict(camera)), _ELECTRONS_S_MM2 * aperture_mm**2
    sensor = Sensor(bits=16, e_per_count=1.0, exposure_s=use.exposure_s, psf_sigma_px=blur_px, zero_magnitude_e_s=light)
    return Scenario(camera=keys, sensor=sensor, rate_hz=min(10.0, 1 / use.exposure_s), seed=use.seed)
