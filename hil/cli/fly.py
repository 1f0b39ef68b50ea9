import sys
from pathlib import Path

import click

from firmware_tables.errors import import_extra
from flightsw.analysis.page import require_plotting
from flightsw.cli.console import emit, printable
from flightsw.cli.options import PATH
from flightsw.config import require_range
from hil.cli.bench import FAILED


@click.command()
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="The random seed.")
@click.option(
    "--tumble", type=float, default=5.0, show_default=True, help="The tumble rate at release, in degrees a second."
)
@click.option("--report", type=PATH, default="closed-loop.html", show_default=True, help="HTML report to write.")
@click.option("--no-report", is_flag=True, help="Do not write a report.")
def fly(seed: int, tumble: float, report: Path, no_report: bool) -> None:
    """Steer a spacecraft in Basilisk by two heads and no gyro: from a tumble, through a slew and an occultation."""
    require_range("--tumble", tumble, 0, 20)
    import_extra("Basilisk", "basilisk", "the closed loop")
    if not no_report:
        require_plotting()
    from hil.closed_loop.flight import Flight
    from hil.closed_loop.mission import draw_mission
    from hil.closed_loop.report import checks, figures, write_report

    mission = draw_mission(seed, tumble)
    samples, ideal = (Flight(mission, on_truth).fly() for on_truth in (False, True))
    emit(f"{f'seed {seed}':34} {'tracker':>9} {'truth':>9}")
    for name, value in figures(samples).items():
        emit(f"{name:34} {value:9.2f} {figures(ideal)[name]:9.2f}")
    for check in checks(samples):
        emit("{:34} {:>9}  {:14} {}".format(*check.cells))
    if not no_report:
        write_report(report, seed, samples, ideal)
        emit(f"report: {printable(report)}")
    sys.exit(0 if all(check.passed for check in checks(samples)) else FAILED)
