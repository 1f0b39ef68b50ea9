"""A datasheet as Markdown."""

import html
import math
from collections.abc import Callable, Iterable, Sequence

import numpy as np
from msgspec.structs import replace

from firmware_tables.build import with_progress
from flightsw.optics.camera import Camera
from flightsw.optics.rotation import Doubles
from hil.datasheet import trials
from hil.datasheet.orbit import Exclusion, share_lost
from hil.faults.campaign import upper_bound
from hil.scenario import Motion, Scenario

_SWING_S = 2.0  # from rest to rest, in the trials of acceleration
RATES_DEG_S = (0.5, 1, 2, 3, 5, 8, 12, 16, 20)
OPENING = """# Datasheet

**Every figure here is simulated.** The terms are those of ECSS-E-ST-60-20C, but this is not a verification to that
standard. The simulated lens is exactly its camera file's. A real one adds to the spatial errors, and its mounting, its
temperature and uncorrected aberration add to the bias."""


def table(heading: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [heading, ["---"] * len(heading), *rows]
    return "\n".join(
        f"| {' | '.join(html.escape(cell, False).replace('|', '&#124;') for cell in row)} |" for row in lines
    )


def _conditions(scenario: Scenario, aperture_mm: float) -> str:
    camera, sensor = Camera(**scenario.camera.camera_fields()), scenario.sensor
    noise = (
        f"{sensor.read_noise_e:g} electrons of read noise, and {sensor.sky_e_s:.3g} of sky and dark current a second"
    )
    rows = [
        ("camera", f"{camera.width} x {camera.height} pixels, {camera.fov_deg:.1f} degrees, {camera.projection}"),
        ("aperture", f"{aperture_mm:.3g} mm: {sensor.zero_magnitude_e_s:.2g} electrons a second from magnitude 0"),
        ("exposure", f"{1000 * sensor.exposure_s:g} ms, at {scenario.rate_hz:g} frames a second"),
        ("spot", f"Gaussian, with a sigma of {sensor.psf_sigma_px:.2g} pixel"),
        ("each pixel", f"{sensor.converter_bits or sensor.bits} bits, {noise}"),
        ("clutter", f"{sensor.hot_pixels} hot pixels, and {scenario.sky.false_stars} false stars in each frame"),
    ]
    return table(["condition", "value"], rows)


def _accuracy(scenario: Scenario, fields: int) -> str:
    if not (errors := trials.measure_errors(scenario, fields)):
        return "Too few fields were solved to measure the errors. Try a larger aperture or a longer exposure."

    def three_sigmas(sigmas: Doubles) -> list[str]:
        return [f"{3 * sigma:.2f}" for sigma in sigmas]

    bias = [f"{mean:.2f} +/- {3 * sigma:.2f}" for mean, sigma in zip(errors.bias, errors.bias_sigma, strict=True)]
    rows = [
        ["Temporal noise", *three_sigmas(errors.temporal), "From frame to frame, at one pointing."],
        ["Pixel spatial error", *three_sigmas(errors.pixel), "Among pointings about two pixels apart."],
        ["FOV spatial error", *three_sigmas(errors.field), "From one field of stars to another."],
        ["Bias", *bias, "The mean over all fields."],
    ]
    return (
        f"These are for single frames at rest, before the filter, in arcseconds at three sigmas, over {errors.fields} "
        "fields.\nEach has the ones above it taken out, and one that is too small to be told from them shows as 0.\n\n"
        + table(["error", "about x", "about y", "about z (roll)", "how it is measured"], rows)
    )


def _acquisition(scenario: Scenario, count: int) -> str:
    outcomes = trials.acquire(scenario, count)
    wrong = sum(one.is_wrong for one in outcomes)
    right = [one for one in outcomes if one.frames and not one.is_wrong]
    at_once = sum(one.frames == 1 for one in right)
    rows = [
        ["Probability of correct attitude determination, in the first frame", f"{100 * at_once / count:.1f}%"],
        [
            "Probability of false attitude determination",
            f"{wrong} in {count}; under {min(100 * upper_bound(wrong, count), 100):.2g}% with 95% confidence",
        ],
        [f"Coverage of the sky, within {trials.PATIENCE_FRAMES} frames", f"{100 * len(right) / count:.1f}%"],
    ]
    if right:
        seconds, stars = [(one.frames or 0) / scenario.rate_hz for one in right], [one.stars for one in right]
        rows.append(
            [
                "Time to acquire, in frames' time alone",
                f"{np.mean(seconds):.2f} s on average, {max(seconds):.2f} s at most",
            ]
        )
        rows.append(["Stars in the first fix", f"{np.median(stars):.0f} usually, {min(stars)} at least"])
    opening = f"These are from {count} random attitudes, each begun lost. "
    opening += "An attitude is false if it is valid and half a degree out."
    return f"{opening}\n\n{table(['figure', 'value'], rows)}"


def turning(scenario: Scenario, rate_deg_s: float) -> Scenario:
    return replace(scenario, motion=Motion(rate_deg_s=(0.8 * rate_deg_s, 0.6 * rate_deg_s, 0)))


def limit_text(level: float | None, levels: Sequence[float]) -> str:
    return f"under {levels[0]:g}" if level is None else f"{level:g} or more" if level == levels[-1] else f"{level:g}"


def _limits(scenario: Scenario, runs: int) -> str:
    def swinging(acceleration: float) -> Scenario:
        peak = acceleration * _SWING_S / math.pi
        return replace(scenario, motion=Motion(slew_deg_s=(0.8 * peak, 0.6 * peak, 0), slew_period_s=_SWING_S))

    def with_sky(name: str) -> Callable[[float], Scenario]:
        return lambda level: replace(scenario, sky=replace(scenario.sky, **{name: int(level)}))

    ladders = [
        ("Rate across the boresight, degrees a second", RATES_DEG_S, lambda rate: turning(scenario, rate)),
        ("Acceleration, degrees a second squared", (0.5, 1, 2, 5, 10, 20), swinging),
        ("Particle hits in each frame", (100, 300, 1000, 3000, 10_000), with_sky("radiation_hits")),
        ("False stars in each frame", (10, 25, 50, 100, 200, 400), with_sky("false_stars")),
    ]
    rows = []
    for name, levels, scenario_at in with_progress(ladders, "Finding the limits"):
        level = trials.highest(levels, scenario_at, runs)
        rows.append([name, limit_text(level, levels), ", ".join(f"{one:g}" for one in levels)])
    return (
        f"Each limit is the highest level at which {runs} flights, begun lost, have no false attitude, and have "
        f"{100 * trials.LEAST_SHARE:.0f}% of their frames valid\n"
        f"after the first {trials.PATIENCE_FRAMES}. The acceleration "
        f"is the peak of a slew that goes from rest to rest in {_SWING_S:g} seconds.\n\n"
        + table(["limit", "value", "levels"], rows)
    )


def orbit_section(exclusion: Exclusion) -> str:
    pointings = {"At the zenith": 0.0, "45 degrees from the zenith": 45.0, "Level": 90.0, "Fixed among the stars": None}
    rows = [
        [name, *(f"{100 * share:.1f}%" for share in share_lost(exclusion, angle))] for name, angle in pointings.items()
    ]
    return (
        f"## Time lost in orbit\n\nThe orbit is circular at {exclusion.altitude_km:g} km. The camera is blind within "
        f"{exclusion.sun_deg:g} degrees of the Sun, and within {exclusion.earth_deg:g} of the Earth's limb.\n"
        "Each share is the mean over all orbit planes and seasons.\n\n"
        + table(["the camera points", "lost to the Sun", "lost to the Earth", "lost to either"], rows)
    )


def sections(scenario: Scenario, aperture_mm: float, count: int) -> list[str]:
    """For one camera."""
    return [
        _conditions(scenario, aperture_mm),
        "## Accuracy",
        _accuracy(scenario, max(count // 5, 2)),
        "## Acquisition",
        _acquisition(scenario, count),
        "## Limits",
        _limits(scenario, max(count // 40, 1)),
    ]
