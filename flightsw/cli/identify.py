from pathlib import Path
from typing import Annotated

import typer

from flightsw.cli.console import CameraOption, MethodOption, TablesOption, output_to, protect
from flightsw.cli.scenes import read_scenes
from flightsw.optics.camera import Camera
from flightsw.solving.solver import Solver


def identify(
    scenes: Annotated[Path, typer.Argument(help="One row x1,y1,m1,x2,y2,m2,... for each scene.")],
    camera: CameraOption,
    output: Annotated[Path | None, typer.Option(help="A row of star numbers for each scene. Default: stdout.")] = None,
    method: MethodOption = "auto",
    tables: TablesOption = None,
) -> None:
    """Name the stars in lists of spots, each scene alone. -1 marks a spot that is not identified."""
    protect([scenes, camera, tables], [output])
    solver = Solver(Camera.load(camera), method, tables=tables)
    with output_to(output) as file:
        for spots in read_scenes(scenes):
            file.write(",".join(map(str, solver.solve(spots).hip.tolist())).encode() + b"\n")
