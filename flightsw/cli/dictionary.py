from pathlib import Path

import click

from flightsw.cli.console import output_to
from flightsw.cli.options import PATH


@click.command()
@click.option(
    "--format",
    "form",
    type=click.Choice(["xtce", "c"], case_sensitive=False),
    required=True,
    help="XTCE, or a C header.",
)
@click.option("--output", type=PATH, help="File to write. Default: stdout.")
def dictionary(form: str, output: Path | None) -> None:
    """Write both links' packets as XTCE, for a ground system, or as one C header."""
    from flightsw.dictionary.c_header import c_header
    from flightsw.dictionary.xtce import xtce

    with output_to(output) as file:
        file.write((xtce() if form == "xtce" else c_header()).encode())
