"""What a report's figures mean, in plain words, with what to do about each."""

from collections.abc import Iterator

from flightsw.analysis.figures import LEAST_FRAMES, Figures
from flightsw.executive import events
from flightsw.executive.reasons import Reason

_GOOD_VALID_PCT = 98
_HONEST_ERROR_OVER_SIGMA = (0.3, 1.5)
_SLOW = 2.0  # A low-frequency error is reported if it is over this many times the noise.
_PATTERN_SHARE = 0.5  # of the residuals' rms
_MOVES_SHOWN = 5
_ADVICE = {
    Reason.TOO_FEW_SPOTS: "Look for cloud, twilight or dew at those times, or lengthen the exposure.",
    Reason.NO_MATCH: "Look for cloud, twilight or lights at those times, and check the camera file.",
    Reason.TOO_UNCERTAIN: "Those frames had few stars, or followed a change of the optics.",
    Reason.TOO_FAST: "If the camera was not turning fast, the frames' times are wrong: check --rate.",
    Reason.NO_FRAME: "Check the camera's link and its frame rate.",
}
_OF_EVENTS = {
    events.SHUTTER_SUSPECTED.number: "The camera seems to have a rolling shutter. Run flightsw align to measure it.",
    events.AXIS_SHIFTED.number: "The tracker moved the optical axis during the run. Check that the lens is locked.",
    events.GYRO_REJECTED.number: "The gyro was rejected. Run flightsw align to find its alignment, scale and delay.",
}


def findings_of(figures: Figures) -> list[str]:
    found = [*_of_validity(figures), *_of_truth(figures), *_of_accuracy(figures), *_of_lens(figures)]
    found += [text for number, text in _OF_EVENTS.items() if number in figures.events]
    return found or ["Nothing is amiss: the frames are valid, and sigma and the protection level cover the errors."]


def _of_validity(figures: Figures) -> Iterator[str]:
    if figures.valid_pct < _GOOD_VALID_PCT:
        reason = next(name for name in figures.outcomes if name != "valid")
        advice = next((text for known, text in _ADVICE.items() if known == reason), "")
        share = f"{100 - figures.valid_pct:.1f}% of the frames are not valid"
        yield f'{share}, most often with "{reason}". {advice}'.strip()
    if not figures.filtered:
        yield f"Fewer than {LEAST_FRAMES} valid frames can be set beside a truth, so there is no figure of accuracy."
    if figures.clock_restarts:
        yield f"The camera's clock went back {figures.clock_restarts} times. Later times are moved on to follow."


def _of_truth(figures: Figures) -> Iterator[str]:
    if moves := figures.moves:
        listed = ", ".join(
            f"by at least {move.arcsec / 3600:.3g} degrees at {move.time_s:.0f} s" for move in moves[:_MOVES_SHOWN]
        )
        more = f", and {len(moves) - _MOVES_SHOWN} more times" if len(moves) > _MOVES_SHOWN else ""
        yield f"The tripod was moved {listed}{more}. Each stretch between moves has a truth of its own."
    if figures.clock_error_s:
        yield (
            f"The clock wanders, or runs at the wrong rate: the times are {figures.clock_error_s:,.0f} s rms from "
            'what the sky shows. Each second turns the local attitude by 15". Stamp the frames by a better clock.'
        )
    if figures.is_blind_about_pole:
        yield "The times are too uneven to smooth, so errors about the pole are unseen, and the figures are too low."
    if figures.truth == "smooth":
        yield "With no fixed camera and no reference, only noise is measured. A slow error would not show."
    if figures.truth == "earth" and not figures.median_pointing:
        yield "The run had no site and date, so refraction is among the errors. Give --site to take it out."


def _of_accuracy(figures: Figures) -> Iterator[str]:
    if not (filtered := figures.filtered):
        return
    name, worst = max(filtered.axes.items(), key=lambda axis: axis[1].error_over_sigma)
    if worst.error_over_sigma > _HONEST_ERROR_OVER_SIGMA[1]:
        yield (
            f"Sigma is too small: in {name} the error is {worst.error_over_sigma:.1f} times as large. The error here "
            "includes any creep of the mount and any error of the truth, which the tracker cannot know of."
        )
    elif worst.error_over_sigma < _HONEST_ERROR_OVER_SIGMA[0] and figures.truth != "smooth":
        yield f"Sigma is {1 / worst.error_over_sigma:.1f} times the error. It also covers a bias, which is unseen."
    if figures.beyond_protection:
        yield f"In {figures.beyond_protection} frames the error is beyond the protection level."
    axes = (figures.single or filtered).axes.items()
    if slow := [name for name, one in axes if one.low_frequency_arcsec > _SLOW * one.noise_equivalent_angle_arcsec]:
        yield (
            f"In {' and '.join(slow)}, slow errors are over twice the noise, so more light or more filtering would not "
            "help. Look for a mount that creeps, or a lens model that does not fit."
        )


def _of_lens(figures: Figures) -> Iterator[str]:
    if (residuals := figures.residuals) and residuals.pattern_px > _PATTERN_SHARE * residuals.rms_px:
        yield (
            f"The lens model leaves a pattern: {residuals.pattern_px:.2f} px of the {residuals.rms_px:.2f} px rms "
            "stays in place on the sensor. Run flightsw calibrate on this night's frames."
        )
