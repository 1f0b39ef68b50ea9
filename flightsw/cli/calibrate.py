import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from firmware_tables.errors import InputError
from flightsw.cli import console
from flightsw.cli.console import complain, emit, printable
from flightsw.cli.options import PATH, bayer_option, dark_option, fov_option
from flightsw.optics.camera import Camera

if TYPE_CHECKING:
    from flightsw.cli.pictures import Solved
    from flightsw.solving.calibrate import Calibration


@click.command()
@click.option("--output", type=PATH, required=True, help="Camera file to write.")
@click.argument("images", nargs=-1)
@fov_option
@click.option("--camera", "--opencv", type=PATH, help="Start from this camera file or OpenCV JSON.")
@dark_option
@bayer_option
def calibrate(
    output: Path, images: tuple[str, ...], fov: float | None, camera: Path | None, dark: Path | None, bayer: bool
) -> None:
    """Make a camera file from sky images, or from an OpenCV calibration, or from both.

    IMAGES: sky images from one camera, or folders of them.
    """
    from flightsw.cli.pictures import PictureSolver, expand
    from flightsw.solving.calibrate import calibrate as fit

    names = expand(images)
    console.protect([*map(Path, names), camera, dark], [output])
    solver = PictureSolver(camera, fov, dark=dark, bayer=bayer)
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
    _, solution, tables = next(iter(usable.values()))
    start = solver.camera or Camera.from_fov(solution.camera.width, solution.camera.height, solution.camera.fov_deg)
    result = fit(start, [solved.solution for solved in usable.values()], tables)
    result.camera.save(output)
    _print(result, list(usable))
    sys.exit(status)


def _print(result: "Calibration", names: list[str]) -> None:
    from flightsw.solving.calibrate import TERMS, rms_of

    camera = result.camera
    emit(f"{'stars':>6} {'rms px':>7}  file")
    for name, view in zip(names, result.views, strict=True):
        emit(f"{len(view.residuals):6} {rms_of(view.residuals):7.3f}  {printable(name)}")
    kept, matched = sum(len(v.residuals) for v in result.views), sum(len(v.matches.hip) for v in result.views)
    emit(f"\nresiduals       {result.rms_px:.3f} px rms over {kept} stars ({matched - kept} more left out as outliers)")
    values = (camera.focal_length_px, *camera.axis, *camera.distortion[:4])
    for term, value, sigma in zip(TERMS, values, result.sigmas, strict=True):
        emit(f"{term:15} {value:.6g} +/- {sigma:.2g}{' px' * (' ' in term)}")
    emit(f"field of view   {camera.fov_deg:.3f} degrees{', mirrored' * camera.mirrored}")
    emit(f"centroid noise  {camera.centroid_sigma_px} px\ndepth           magnitude {camera.magnitude_limit}")
    for note in result.undetermined:
        emit(f"not determined: {note}")
