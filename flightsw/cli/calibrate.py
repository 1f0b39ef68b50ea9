import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_tables.errors import InputError
from flightsw.cli import console
from flightsw.cli.console import complain, emit, printable
from flightsw.cli.options import PATH, SOURCE_HELP, bayer_option, dark_option, fov_option, monitor_option

if TYPE_CHECKING:
    from flightsw.cli.pictures import PictureSolver, Solved
    from flightsw.solving.calibrate import Calibration


@click.command()
@click.option("--output", type=PATH, required=True, help="Camera file to write.")
@click.argument("images", nargs=-1)
@fov_option
@click.option("--camera", "--opencv", type=PATH, help="Start from this camera file or OpenCV or ROS calibration.")
@dark_option
@bayer_option
@click.option("--source", help=f"In place of images: {SOURCE_HELP}")
@click.option("--duration", type=float, default=math.inf, help="With --source: stop after this many seconds.")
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
    monitor: str | None,
) -> None:
    """Make a camera file from sky images, from a camera as you point it around, or from an OpenCV calibration.

    IMAGES: sky images from one camera, or folders of them.
    """
    from flightsw.cli.pictures import PictureSolver, expand
    from flightsw.solving.calibrate import calibrate as fit

    names = expand(images)
    console.protect([*map(Path, names), camera, dark, Path(source) if source and "!" not in source else None], [output])
    solver = PictureSolver(camera, fov, dark=dark, bayer=bayer)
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
    status = 0
    usable: dict[str, Solved] = {}
    for name in names:
        try:
            solved = solver.solve(Path(name))
            first = next(iter(usable.values()), solved)
            if solved.picture.pixels.shape != first.picture.pixels.shape:
                raise InputError(f"{name} differs in size from the images before it")
        except InputError as error:
            complain(error)
            status = console.BAD_INPUT
            continue
        if solved.solution.solved:
            usable[name] = solved._replace(picture=first.picture)
        else:
            complain(f"{name} is left out: {solved.solution.reason}")
    if not usable:
        raise InputError("no image was solved, so there is nothing to calibrate from")
    tables = next(solved.tables for solved in usable.values() if solved.tables)
    result = fit(solver.camera, [solved.solution for solved in usable.values()], tables)
    result.camera.save(output)
    _print(result, list(usable))
    sys.exit(status)


def _calibrate_live(source: str, solver: "PictureSolver", duration_s: float, monitor: str | None, output: Path) -> None:
    from flightsw.cli.live_calibration import gather

    if not output.parent.is_dir():  # which is better found out before a night's work than after it
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    survey = gather(source, solver, duration_s, monitor)
    if not survey.calibration:
        raise InputError("no frame was solved while the camera was still, so there is nothing to calibrate from")
    survey.calibration.camera.save(output)
    _print(survey.calibration, [f"view {number + 1}" for number in range(len(survey.calibration.views))])
    if lack := survey.lack():
        complain(f"{output} is written, but a good fit still needs {lack}")


def _print(result: "Calibration", names: list[str]) -> None:
    from flightsw.optics.camera import DISTORTION_TERMS
    from flightsw.solving.calibrate import rms_of
    from flightsw.solving.lens_fit import TERMS

    camera = result.camera
    emit(f"{'stars':>6} {'rms px':>7}  file")
    for name, view in zip(names, result.views, strict=True):
        emit(f"{len(view.residuals):6} {rms_of(view.residuals):7.3f}  {printable(name)}")
    kept, matched = sum(len(v.residuals) for v in result.views), sum(len(v.matches.hip) for v in result.views)
    emit(f"\nresiduals       {result.rms_px:.3f} px rms over {kept} stars ({matched - kept} more left out as outliers)")
    emit(f"projection      {camera.projection}")
    bends = dict(zip(DISTORTION_TERMS[camera.projection], camera.distortion, strict=False))
    values = (camera.focal_length_px, *camera.axis, *(bends[term] for term in TERMS[3:-1]), camera.pixel_aspect)
    for number, (term, value, sigma) in enumerate(zip(TERMS, values, result.sigmas, strict=True)):
        if sigma:
            emit(f"{term:15} {value:.6g} +/- {sigma:.2g}{' px' * (number < 3)}")
    emit(f"field of view   {camera.fov_deg:.3f} degrees{', mirrored' * camera.mirrored}")
    emit(f"centroid noise  {camera.centroid_sigma_px} px\ndepth           magnitude {camera.magnitude_limit}")
    for note in result.undetermined:
        emit(f"not determined: {note}")
