from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from flightsw.cli.console import output_to, parse_date, protect


def export(
    reports: Annotated[Path, typer.Argument(help="The output of `flightsw run`.")],
    date: Annotated[str, typer.Option(help="UTC date at time_s 0, as 2027-03-01T21:30:00.")],
    output: Annotated[Path | None, typer.Option(help="AEM file to write. Default: stdout.")] = None,
    name: Annotated[str, typer.Option(help="OBJECT_NAME.")] = "UNKNOWN",
    identifier: Annotated[str, typer.Option("--id", help="OBJECT_ID.")] = "UNKNOWN",
) -> None:
    """Write the valid attitudes of a run as a CCSDS attitude ephemeris (AEM)."""
    from flightsw.service.ephemeris import ephemeris_text

    protect([reports], [output])
    origin = parse_date(date)
    assert origin
    text = ephemeris_text(reports, origin, datetime.now(UTC), name, identifier)
    with output_to(output) as file:
        file.write(text.encode())
