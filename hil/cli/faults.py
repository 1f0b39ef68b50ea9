import sys

import click

from flightsw.cli.console import emit
from flightsw.executive.estimation.alignment import MOST_HEADS
from flightsw.executive.report import Report
from hil.cli.bench import FAILED
from hil.faults.campaign import Totals, run_flights, upper_bound
from hil.faults.flight import FlightResult, fly, fly_cluster
from hil.faults.heads import draw_cluster
from hil.faults.judge import Miss
from hil.faults.plan import draw_plan
from hil.faults.view import Active


@click.command()
@click.option("--frames", type=click.IntRange(1, 10**8), default=200_000, show_default=True, help="Frames to send.")
@click.option("--seed", type=click.IntRange(0), default=1, show_default=True, help="The random seed.")
@click.option("--jobs", type=click.IntRange(1), help="How many processes to run. Default: one for each core.")
@click.option("--flight", type=click.IntRange(0), help="Replay only the flight with this seed, frame by frame.")
@click.option("--heads", type=click.IntRange(1, MOST_HEADS), default=1, show_default=True, help="Cameras on the craft.")
def faults(frames: int, seed: int, jobs: int | None, flight: int | None, heads: int) -> None:
    """Fly random flights with faults in the camera, gyro, clock and host, and count the frames that are wrong."""
    totals = Totals()
    for result in run_flights(frames, seed, jobs, heads) if flight is None else [_replay(flight, heads)]:
        totals.add(result)
        _tell_failures(result, heads)
    _summarise(totals)
    sys.exit(FAILED if totals.wrong.frames or totals.unprotected.frames or totals.sound_gyros_rejected else 0)


def _replay(seed: int, heads: int = 1) -> FlightResult:
    def show(frame: int, active: Active, report: Report, miss: Miss | None) -> None:
        sigma = " ".join(f"{part:.1f}" for part in report.sigma_arcsec)
        notes = [*active, *(f"[{event}]" for event in report.events)]
        if miss:
            kind = "WRONG" if miss.is_wrong else "UNPROTECTED"
            if miss.hidden:
                kind = "HIDDEN"
            notes.insert(0, f"{kind} by {miss.arcsec:.0f} arcsec")
        outcome = report.reason or f"{report.method}, {report.stars} of {report.spots}"
        place = f"{frame:5} head {report.head}" if heads > 1 else f"{frame:5}"
        emit(f"{place} {report.mode:12} {outcome:20} sigma {sigma:22} {'; '.join(notes)}")

    if heads > 1:
        emit((cluster := draw_cluster(seed, heads)).describe())
        return fly_cluster(cluster, show)
    emit((plan := draw_plan(seed)).describe())
    return fly(plan, show)


def _tell_failures(result: FlightResult, heads: int) -> None:
    replay = f"replay with --flight {result.seed}" + (f" --heads {heads}" if heads > 1 else "")
    if wrong := [miss for miss in result.misses if not miss.hidden]:
        first = wrong[0]
        size = f"{first.arcsec:.0f} arcsec and {first.sigmas:.1f} sigma"
        kind = "wrong" if any(miss.is_wrong for miss in wrong) else "unprotected"
        emit(f"{len(wrong)} {kind} from frame {first.frame}, by {size} ({', '.join(first.faults)}); {replay}")
    if result.sound_gyro_rejected:
        emit(f"a sound gyro was rejected; {replay}")


def _summarise(totals: Totals) -> None:
    emit(f"{totals.frames:,} frames in {totals.flights:,} flights; {100 * totals.valid / totals.frames:.2f}% valid")
    for reason, count in totals.reasons.most_common():
        emit(f"{count:12,} not valid: {reason}")
    for cause, count in totals.hidden.most_common():
        emit(f"{count:12,} counted apart: {cause}")
    emit(f"{totals.wrong_apart} wrong, but counted apart")
    emit(f"{totals.unprotected_apart} beyond their protection level, but counted apart")
    a_frame = upper_bound(totals.wrong.frames, totals.valid)
    a_flight = upper_bound(totals.wrong.flights, totals.flights)
    emit(f"{totals.wrong} wrong; 95% upper bounds: {a_frame:.1e} of valid frames, {a_flight:.1e} of flights")
    emit(f"{totals.unprotected} beyond their protection level")
    emit(f"{totals.sound_gyros_rejected:12,} sound gyros rejected")
