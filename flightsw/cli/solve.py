import json
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.cli import console
from flightsw.cli.console import complain, emit, printable
from flightsw.cli.options import (
    PATH,
    bayer_option,
    dark_option,
    fov_option,
    method_option,
    parse_size,
    site_options,
    size_option,
    tables_option,
)
from flightsw.config import require_range
from flightsw.imaging.sky_regions import covered_share
from flightsw.optics import rotation
from flightsw.optics.observer import Observer, in_utc, utc_text
from flightsw.optics.rotation import ARCSEC
from flightsw.optics.site import Site
from flightsw.solving.attempts import Effort
from flightsw.solving.solution import Solution

if TYPE_CHECKING:
    from flightsw.cli.pictures import Solved


_QUIET_S = 0.5  # Progress is shown only once a search has taken this long.
_GOOD_COVERED_SHARE = 0.5
_LOOSE_CORNER_PX = 3.0
_COLUMNS = f"{'RA deg':>9} {'Dec deg':>9} {'roll deg':>9} {'FOV deg':>8} {'stars':>6} {'rms px':>7}  file"


@click.command()
@click.argument("images", nargs=-1, required=True)
@fov_option
@click.option("--camera", type=PATH, help="Camera file, instead of --fov.")
@click.option("--json", "as_json", is_flag=True, help="One JSON line for each image.")
@click.option("--plot", type=PATH, help="Draw the result: a PNG or JPEG file, or a folder for several.")
@click.option("--wcs", type=PATH, help="Write a FITS WCS header: a file, or a folder for several.")
@method_option
@dark_option
@bayer_option
@click.option(
    "--date", help="UTC date of the images, to correct aberration. With --site, the default is the date in each file."
)
@site_options
@size_option
@tables_option
@click.option("--time-limit", type=float, help="Give up on a picture after about this many seconds.")
def solve(
    images: tuple[str, ...],
    fov: float | None,
    camera: Path | None,
    as_json: bool,
    plot: Path | None,
    wcs: Path | None,
    method: str,
    dark: Path | None,
    bayer: bool,
    date: str | None,
    site: Site | None,
    size: str | None,
    tables: Path | None,
    time_limit: float | None,
) -> None:
    """Find where pictures of the sky point.

    IMAGES: image files, folders of them, or tables with one star a row.
    """
    from flightsw.cli.pictures import PictureSolver, Sky, expand

    if time_limit is not None:
        require_range("--time-limit", time_limit, 1e-3, 1e6)
    sky = Sky(console.parse_date(date), site)
    solver = PictureSolver(
        camera, fov, dark=dark, bayer=bayer, method=method, tables=tables, sky=sky, size=parse_size(size)
    )
    names = expand(images)
    plots, headers = _destinations(plot, names, ".plot.png"), _destinations(wcs, names, ".wcs")
    console.protect([*map(Path, names), camera, dark, tables], [*plots, *headers])
    status, is_heading_done = 0, as_json
    for name, plot_path, wcs_path in zip(names, plots, headers, strict=True):
        solved = None
        try:
            shot = solver.read(Path(name))
            with _progress(name) as show:
                solved = solver.solve(shot, Effort(time_limit, show))
            if warning := _extrapolation_warning(solved.solution):
                complain(f"{name}: {warning}")
            local = _local_record(solved.solution, shot.date, site)
            if not is_heading_done:
                emit(_COLUMNS)
            is_heading_done = True
            emit(
                json.dumps({"file": name, **_record(solved.solution), **local})
                if as_json
                else _row(name, solved.solution, local)
            )
            _write_extras(solved, plot_path, wcs_path)
            status = max(status, 0 if solved.solution.solved else console.UNSOLVED)
        except InputError as error:
            complain(error)
            status = console.BAD_INPUT
            if as_json and not solved:
                emit(json.dumps({"file": name, "solved": False, "reason": str(error)}))
    sys.exit(status)


@contextmanager
def _progress(name: str) -> Iterator[Callable[[str], None]]:
    """On a terminal, one line says what a long search is trying."""
    began_s, shown = time.monotonic(), ""

    def show(attempt: str) -> None:
        nonlocal shown
        if attempt != shown and time.monotonic() - began_s > _QUIET_S and sys.stderr.isatty():
            shown = attempt
            print(f"\r\x1b[K{printable(Path(name).name)[-30:]}: trying {attempt}", end="", file=sys.stderr, flush=True)

    try:
        yield show
    finally:
        if shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)


def _covered_share(solution: Solution) -> float:
    return covered_share(solution.spots[solution.hip >= 0, :2], (solution.camera.width, solution.camera.height))


def _corner_sigma_arcsec(solution: Solution) -> float | None:
    sigma_px = solution._corner_sigma_px
    return None if sigma_px is None else sigma_px / solution.camera.focal_length_px / ARCSEC


def _extrapolation_warning(solution: Solution) -> str | None:
    if (sigma_px := solution._corner_sigma_px) is None or sigma_px < 1:
        return None
    if (share := _covered_share(solution)) > _GOOD_COVERED_SHARE and sigma_px < _LOOSE_CORNER_PX:
        return None
    return (
        f"the named stars cover {share:.0%} of the picture, and beyond them the lens is extrapolated; at the corners "
        f"one sigma is {sigma_px:.1f} pixels, or {(_corner_sigma_arcsec(solution) or 0) / 60:.2g} arcminutes"
    )


def _destinations(given: Path | None, names: list[str], ending: str) -> list[Path | None]:
    if given is None or (len(names) == 1 and not given.is_dir()):
        return [given] * len(names)
    with blaming(given, "make the folder"):
        given.mkdir(exist_ok=True)
    return [given / (Path(name).name + ending) for name in names]


def _write_extras(solved: "Solved", plot_path: Path | None, wcs_path: Path | None) -> None:
    if plot_path:
        from flightsw.cli.overlay import write_overlay

        write_overlay(plot_path, *solved)
    if wcs_path and solved.solution.solved:
        from flightsw.cli.wcs import write_wcs

        if warning := write_wcs(wcs_path, solved.solution, solved.picture.bottom_up):
            complain(f"{wcs_path}: {warning}")


def _record(solution: Solution) -> dict[str, Any]:
    if solution.quaternion is None or solution.covariance_rad2 is None:
        return {"solved": False, "reason": solution.reason, "spots": len(solution.spots)}
    named = solution.hip >= 0
    return {
        "solved": True,
        "quaternion": solution.quaternion.tolist(),
        "ra_deg": solution.ra_deg,
        "dec_deg": solution.dec_deg,
        "roll_deg": solution.roll_deg,
        "fov_deg": solution.camera.fov_deg,
        "projection": solution.camera.projection,
        "mirrored": solution.camera.mirrored,
        "stars": solution.stars,
        "spots": len(solution.spots),
        "rms_px": solution.rms_px,
        "sigma_arcsec": (np.sqrt(solution.covariance_rad2.diagonal()) / ARCSEC).tolist(),
        "covered_share": _covered_share(solution),
        "corner_sigma_arcsec": _corner_sigma_arcsec(solution),
        "method": solution.method,
        "matches": [
            {"hip": hip, "x": round(x, 3), "y": round(y, 3)}
            for hip, (x, y, _) in zip(solution.hip[named].tolist(), solution.spots[named].tolist(), strict=True)
        ],
    }


def _local_record(solution: Solution, date: datetime | None, site: Site | None) -> dict[str, Any]:
    if solution.quaternion is None or not (date and site):
        return {}
    body = rotation.multiply(solution.quaternion, rotation.inverse(solution.camera.mounting_quaternion))
    altitude_deg, azimuth_deg, local = Observer(date, 0).local_attitude(0, site, solution.quaternion, body)
    utc = utc_text(in_utc(date).timestamp())
    return {"utc": utc, "altitude_deg": altitude_deg, "azimuth_deg": azimuth_deg, "local_quaternion": local}


def _row(name: str, solution: Solution, local: dict[str, Any]) -> str:
    mirrored = " (mirrored)" if solution.camera.mirrored else ""
    pointing = " (altitude {altitude_deg:.4f}, azimuth {azimuth_deg:.4f} at {utc})".format(**local) if local else ""
    if not solution.solved:
        return f"{'unsolved':>53}  {printable(name)}: {solution.reason}"
    return (
        f"{solution.ra_deg:9.4f} {solution.dec_deg:9.4f} {solution.roll_deg:9.3f} {solution.camera.fov_deg:8.3f} "
        f"{solution.stars:6} {solution.rms_px:7.2f}  {printable(name)}{mirrored}{pointing}"
    )
