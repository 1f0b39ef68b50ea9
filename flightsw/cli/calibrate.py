import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_tables.errors import InputError
from flightsw.cli import console
from flightsw.cli.console import complain, emit, printable
from flightsw.cli.options import (
    PATH,
    SOURCE_HELP,
    bayer_option,
    dark_option,
    fov_option,
    monitor_option,
    parse_size,
    site_options,
    size_option,
)
from flightsw.optics.site import Site

if TYPE_CHECKING:
    from flightsw.cli.pictures import PictureSolver
    from flightsw.solving.calibrate import SkyCalibration


@click.command()
@click.option("--output", type=PATH, required=True, help="Camera file to write.")
@click.argument("images", nargs=-1)
@fov_option
@click.option("--camera", "--opencv", type=PATH, help="Start from this camera file or OpenCV or ROS calibration.")
@dark_option
@bayer_option
@click.option("--source", help=f"In place of images: {SOURCE_HELP}")
@click.option("--duration", type=float, default=math.inf, help="With --source: stop after this many seconds.")
@click.option("--date", help="UTC date of the images. With --site, the default is the date in each file.")
@site_options
@size_option
@monitor_option
def calibrate(
    output: Path,
    images: tuple[str, ...],
    fov: float | None,
    camera: Path | None,
    dark: Path | None,
    bayer: bool,
    source: str | None,
    duration: float,
    date: str | None,
    site: Site | None,
    size: str | None,
    monitor: str | None,
) -> None:
    """Make a camera file from sky images, from a camera as you point it around, or from an OpenCV calibration.

    IMAGES: sky images from one camera, folders of them, or tables of spots. One table may hold a whole night, if each
    row has a time.
    """
    from flightsw.cli.calibration_views import Views
    from flightsw.cli.pictures import PictureSolver, Sky, expand
    from flightsw.solving.calibrate import calibrate as fit

    names = expand(images)
    console.protect([*map(Path, names), camera, dark, Path(source) if source and "!" not in source else None], [output])
    solver = PictureSolver(
        camera, fov, dark=dark, bayer=bayer, sky=Sky(console.parse_date(date), site), size=parse_size(size)
    )
    if (source and names) or (monitor and not source):
        raise InputError("give either images or --source; --monitor needs --source")
    if source:
        _calibrate_live(source, solver, duration, monitor, output)
        return
    if not names:
        if not solver.camera:
            raise InputError("give sky images, or an OpenCV calibration with --camera")
        solver.camera.save(output)
        return
    views = Views(solver, names)
    if not ((solutions := views.solve()) and views.tables):
        raise InputError("no image was solved, so there is nothing to calibrate from")
    result = fit(solver.camera, list(solutions.values()), views.tables)
    result.camera.save(output)
    _print(result, list(solutions))
    sys.exit(console.BAD_INPUT if views.has_bad_input else 0)


def _calibrate_live(source: str, solver: "PictureSolver", duration_s: float, monitor: str | None, output: Path) -> None:
    from flightsw.cli.live_calibration import gather

    if not output.parent.is_dir():  # Fail now, and not after a night's work.
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    survey = gather(source, solver, duration_s, monitor)
    if not survey.calibration:
        raise InputError("no frame was solved while the camera was still, so there is nothing to calibrate from")
    survey.calibration.camera.save(output)
    _print(survey.calibration, [f"view {number + 1}" for number in range(len(survey.solutions))])
    if lack := survey.lack():
        complain(f"{output} is written, but a good fit still needs {lack}")


def _print(result: "SkyCalibration", names: list[str]) -> None:
    from flightsw.optics.camera import DISTORTION_TERMS
    from flightsw.solving.calibrate import rms_of
    from flightsw.solving.lens_fit import TERMS

    camera = result.camera
    emit(f"{'stars':>6} {'rms px':>7}  file")
    for name, view in zip((names[row] for row in result.rows), result.views, strict=True):
        emit(f"{len(view.residuals):6} {rms_of(view.residuals):7.3f}  {printable(name)}")
    kept, matched = sum(len(v.residuals) for v in result.views), sum(len(v.matches.hip) for v in result.views)
    emit(f"\nresiduals       {result.rms_px:.3f} px rms over {kept} stars ({matched - kept} more left out as outliers)")
    emit(f"projection      {camera.projection}")
    coefficients = dict(zip(DISTORTION_TERMS[camera.projection], camera.distortion, strict=False))
    values = (camera.focal_length_px, *camera.axis, *(coefficients[term] for term in TERMS[3:-1]), camera.pixel_aspect)
    for number, (term, value, sigma) in enumerate(zip(TERMS, values, result.sigmas, strict=True)):
        if sigma:
            emit(f"{term:15} {value:.6g} +/- {sigma:.2g}{' px' if number < 3 else ''}")
    emit(f"field of view   {camera.fov_deg:.3f} degrees{', mirrored' if camera.mirrored else ''}")
    emit(f"centroid noise  {camera.centroid_sigma_px} px\ndepth           magnitude {camera.magnitude_limit}")
    for note in result.notes:
        emit(f"note: {note}")
    if others := [name for row, name in enumerate(names) if row not in result.rows]:
        complain(
            "the pictures are from more than one state of the lens, as after refocusing. These have a focal length "
            f"about {100 * result.other_focal:+.2f}% from the rest, and are left out: {', '.join(others)}"
        )
