from pathlib import Path

import click

from flightsw.cli.console import output_to, protect
from flightsw.cli.options import PATH, camera_option, method_option, tables_option
from flightsw.cli.scenes import OriginCheck, read_scenes
from flightsw.optics.camera import Camera
from flightsw.solving.origin import off_sensor_message
from flightsw.solving.solver import PatientSolver

_EFFORT = 200  # With this effort, a crowded scene that cannot be solved takes about half a second.


@click.command()
@click.argument("scenes", type=PATH)
@camera_option
@click.option("--output", type=PATH, help="File to write, with a row of star numbers for each scene. Default: stdout.")
@method_option
@tables_option
@click.option(
    "--effort",
    type=float,
    default=_EFFORT,
    show_default=True,
    help="Multiplies the work that one search may do. The tracker's default in flight is 1.",
)
def identify(scenes: Path, camera: Path, output: Path | None, method: str, tables: Path | None, effort: float) -> None:
    """Name the stars in lists of spots, each scene alone. -1 marks a spot that is not identified.

    SCENES: one row x1,y1,m1,x2,y2,m2,... for each scene.
    """
    protect([scenes, camera, tables], [output])
    given = Camera.load(camera)
    solver = PatientSolver(given, method, tables=tables, effort=effort)
    origin, off_sensor = OriginCheck(scenes, given), off_sensor_message(given)
    with output_to(output) as file:
        for spots in read_scenes(scenes):
            solution = solver.solve(spots)
            origin.note(solution.reason == off_sensor)
            file.write(",".join(map(str, solution.hip.tolist())).encode() + b"\n")
        origin.finish()
