from pathlib import Path

import click

from firmware_tables.errors import InputError
from firmware_tables.files import blaming
from flightsw.analysis.page import require_plotting
from flightsw.cli.console import emit, protect
from flightsw.cli.options import PATH
from flightsw.config import require_range, unknown_name
from flightsw.optics.camera import Camera
from flightsw.solving.methods import method_name
from hil.campaign import conditions
from hil.campaign.report import row_of, write_csv, write_html
from hil.campaign.trials import run_campaign


def _sweep_points(base: conditions.Conditions, text: str) -> list[conditions.Point]:
    name, _, listed = text.partition("=")
    if name not in conditions.DEFAULT_VALUES:
        raise InputError(unknown_name("sweep", name, list(conditions.DEFAULT_VALUES)))
    try:
        values = tuple(map(float, listed.split(","))) if listed else conditions.DEFAULT_VALUES[name]
    except ValueError as error:
        raise InputError(f"--sweep {text}: the values must be numbers between commas") from error
    for value in values:
        require_range(name, value, 0, conditions.VALUE_LIMITS[name])
    return conditions.sweep(base, name, values)


@click.command()
@click.option("--output", type=PATH, required=True, help="Folder for results.csv and report.html.")
@click.option("--camera", type=PATH, help="Camera file to study.")
@click.option("--preset", help=f"A paper's experiment: {', '.join(conditions.PRESETS)}.")
@click.option(
    "--sweep",
    multiple=True,
    help=f"A condition to vary, as NAME or NAME=V1,V2. Default: all of {', '.join(conditions.DEFAULT_VALUES)}.",
)
@click.option(
    "--method",
    multiple=True,
    help="An identification method to compare. May be repeated. Default: all, or the preset's.",
)
@click.option("--trials", type=click.IntRange(1), default=500, show_default=True, help="Scenes at each point.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="The random seed.")
@click.option("--jobs", type=click.IntRange(1), help="How many processes to run. Default: one for each core.")
def campaign(
    output: Path,
    camera: Path | None,
    preset: str | None,
    sweep: tuple[str, ...],
    method: tuple[str, ...],
    trials: int,
    seed: int,
    jobs: int | None,
) -> None:
    """Compare identification methods by seeded Monte Carlo trials."""
    if camera and not preset:
        base = conditions.nominal(Camera.load(camera))
        plan = conditions.Plan([p for text in sweep or conditions.DEFAULT_VALUES for p in _sweep_points(base, text)])
    elif preset and not (camera or sweep):
        if preset not in conditions.PRESETS:
            raise InputError(unknown_name("preset", preset, list(conditions.PRESETS)))
        plan = conditions.PRESETS[preset]()
    else:
        raise InputError("give either --preset, or --camera with any --sweep")
    plan = plan._replace(methods=tuple(dict.fromkeys(map(method_name, method or plan.methods))))
    protect([camera], [output / "results.csv", output / "report.html"])
    require_plotting()
    with blaming(output, "make the folder"):
        output.mkdir(parents=True, exist_ok=True)
    results = run_campaign(plan, trials, seed, jobs)
    write_csv(output / "results.csv", results)
    write_html(output / "report.html", preset or str(camera and camera.name), results)
    layout = "{sweep:16} {value:>6} {method:19} {solved_pct:>10} {wrong_pct:>9} {stars_named_pct:>15} {median_us:>9}"
    emit(layout.format_map({name: name for name in row_of(results[0])}))
    for result in results:
        emit(layout.format_map(row_of(result)))
