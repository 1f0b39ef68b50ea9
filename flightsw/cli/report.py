from pathlib import Path

import click
import msgspec

from firmware_tables.files import replacing
from flightsw.cli.console import emit, printable, protect
from flightsw.cli.options import PATH, head_option, recorded_tables_option, reference_option
from flightsw.service.storage.recording import is_recording


@click.command()
@click.argument("run", type=PATH)
@click.option("--output", type=PATH, required=True, help="The HTML page to write.")
@click.option("--json", "json_path", type=PATH, help="The same figures as JSON. Default: beside the page.")
@reference_option
@click.option(
    "--truth",
    type=click.Choice(["auto", "earth", "smooth"]),
    default="auto",
    help="Without --reference, what to measure errors against: the Earth's rotation, or a smooth curve through the "
    "attitudes. `auto` chooses `earth` if the camera was fixed.",
)
@head_option
@recorded_tables_option
def report(
    run: Path,
    output: Path,
    json_path: Path | None,
    reference: Path | None,
    truth: str,
    head: int,
    tables: tuple[Path, ...],
) -> None:
    """Write a page about a run: what was valid, how accurate it was, and what to look into.

    RUN: the output of `flightsw run`, or a recording, which also gives the stars' residuals.
    """
    from flightsw.analysis.figures import figures_of
    from flightsw.analysis.findings import findings_of
    from flightsw.analysis.history import history_of, read_lines
    from flightsw.analysis.page import require_plotting
    from flightsw.analysis.replay import replay
    from flightsw.analysis.report_page import write_page
    from flightsw.analysis.residual_map import ResidualMap

    json_path = json_path or _default_json_path(output, run)
    protect([run, reference, *tables], [output, json_path])
    require_plotting()
    residuals = ResidualMap(head)
    history = history_of(replay(run, list(tables), residuals) if is_recording(run) else read_lines(run), head, run)
    figures, errors = figures_of(history, residuals.result(), truth, reference)
    figures.findings = findings_of(figures)
    write_page(output, printable(run.name), figures, history, errors)
    with replacing(json_path) as file:
        file.write(msgspec.json.format(msgspec.json.encode(figures)) + b"\n")
    for finding in figures.findings:
        emit(printable(finding))


def _default_json_path(page: Path, run: Path) -> Path:
    """The default path of the JSON figures: beside the page, but never the same file as the page or the run."""
    path = page.parent / f"{page.stem}.json"
    return page.parent / f"{page.name}.json" if path.resolve() in (run.resolve(), page.resolve()) else path
