"""The `flightsw` command. Each subcommand imports what it alone needs when it runs, to keep `run` quick to start."""

from flightsw.cli import calibrate, export, identify, run, solve, tables
from flightsw.cli.console import new_app


def main() -> None:
    app = new_app(
        "Star tracker flight software. Exit status: 0 done, 1 an image was left unsolved, 2 bad input.",
        [solve.solve, identify.identify, calibrate.calibrate, run.run, export.export],
    )
    app.add_typer(new_app("Table images, for upload.", [tables.build, tables.verify, tables.inspect]), name="tables")
    app(prog_name="flightsw")
