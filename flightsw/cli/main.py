"""The `flightsw` command. Each subcommand imports what it alone needs when it runs, to keep `run` quick to start."""

from flightsw.cli import calibrate, export, identify, run, solve, tables
from flightsw.cli.console import command, new_app

app = new_app("Star tracker flight software. Exit status: 0 done, 1 an image was left unsolved, 2 bad input.")
for _function in (solve.solve, identify.identify, calibrate.calibrate, run.run, export.export):
    app.command()(command(_function))

_tables = new_app("Table images, for upload.")
for _action in (tables.build, tables.verify, tables.inspect):
    _tables.command()(command(_action))
app.add_typer(_tables, name="tables")


def main() -> None:
    app(prog_name="flightsw")
