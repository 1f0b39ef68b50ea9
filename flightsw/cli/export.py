from datetime import UTC, datetime
from pathlib import Path

import click

from flightsw.cli.console import output_to, parse_date, protect
from flightsw.cli.options import PATH


@click.command()
@click.argument("reports", type=PATH)
@click.option("--date", help="UTC date at time_s 0, such as 2027-03-01T21:30:00. Needed if the run has no dates.")
@click.option(
    "--smooth",
    is_flag=True,
    help="Smooth each attitude with later frames as well as earlier ones. Only head 0 is exported.",
)
@click.option("--host-date", help="UTC date when the host's clock read 0. Default: the host's clock is Unix time.")
@click.option("--output", type=PATH, help="AEM file to write. Default: stdout.")
@click.option("--name", default="UNKNOWN", show_default=True, help="The AEM's OBJECT_NAME.")
@click.option("--id", "identifier", default="UNKNOWN", show_default=True, help="The AEM's OBJECT_ID.")
def export(
    reports: Path,
    date: str | None,
    smooth: bool,
    host_date: str | None,
    output: Path | None,
    name: str,
    identifier: str,
) -> None:
    """Write the valid attitudes of a run as a CCSDS attitude ephemeris (AEM).

    REPORTS: the output of `flightsw run`.
    """
    from flightsw.analysis.ephemeris import Dates, ephemeris_lines

    protect([reports], [output])
    dates = Dates(camera=parse_date(date), host=parse_date(host_date, "--host-date"))
    with output_to(output) as file:
        for line in ephemeris_lines(reports, dates, datetime.now(UTC), name, identifier, smooth):
            file.write(f"{line}\n".encode())
