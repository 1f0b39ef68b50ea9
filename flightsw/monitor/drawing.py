"""A snapshot as the JSON that the page draws from. This runs on the server's thread."""

import base64
import io
import math

import numpy as np
import PIL.Image

from flightsw.imaging.frame import Frame, Window
from flightsw.imaging.stars import Image, find_broad_stars, find_stars_among_hits
from flightsw.monitor.board import Snapshot
from flightsw.monitor.focus import measure_focus
from flightsw.optics import rotation
from flightsw.optics.rotation import Doubles

_SHOWN_PX = 640  # the most that the picture's longer side has
_BINS = 64
_TILES = 24  # along each side, in the mask of glare
_MOST_MARKS = 300
_SAME_SPOT_PX = 3


def describe(snapshot: Snapshot) -> dict[str, object]:
    facts, frame = dict(snapshot.facts), snapshot.frame or Frame(0)
    if snapshot.quaternion:
        axes = rotation.matrix_of(snapshot.quaternion)
        ra, dec = rotation.ra_dec_deg(axes[:, 2])
        roll = rotation.position_angle_deg(axes[:, 2], -axes[:, 1])
        facts = {"RA, Dec": f"{ra:.4f}, {dec:+.4f} deg", "Roll": f"{roll:.3f} deg", **facts}
    windows = [Window(0, 0, np.asarray(frame.image))] if frame.image is not None else frame.windows or []
    spots, width = _spots_of(frame, snapshot.named), snapshot.size[0]
    apart = np.linalg.norm(spots[:, None, :2] - snapshot.named[:, :2], axis=2).min(axis=1, initial=math.inf)
    defects = snapshot.defects.defects()[:_MOST_MARKS].tolist() if snapshot.defects else []
    state: dict[str, object] = {
        "size": snapshot.size,
        "mode": snapshot.mode,
        "valid": snapshot.is_valid,
        "explanation": snapshot.explanation,
        "facts": facts,
        "stars": [
            [x, y, str(number)]
            for (x, y), number in zip(snapshot.named[:, :2].round(1).tolist(), snapshot.numbers, strict=True)
        ],
        "others": spots[apart > _SAME_SPOT_PX][:_MOST_MARKS, :2].round(1).tolist(),
        "defects": [[place % width, place // width] for place in defects],
        "coverage": snapshot.coverage,
    }
    if windows:
        state |= _describe_pixels(windows, snapshot)
        if focus := measure_focus(windows, spots, snapshot.full_scale):
            star = focus.star.astype(float) - focus.star.min()
            state |= {
                "focus": round(focus.diameter_px, 2),
                "star": _data_url(np.sqrt(star / max(star.max(), 1)), "png"),
            }
    return state


def _spots_of(frame: Frame, named: Doubles) -> Doubles:
    if frame.image is None:
        return named if frame.spots is None else frame.spots[np.isfinite(frame.spots).all(axis=1)]
    spots = find_stars_among_hits(frame.image)
    # Far from focus a star is a wide ring, which only a binned search finds whole.
    if len(named) or min(frame.image.shape) < 128:
        return spots
    return max(spots, find_broad_stars(np.asarray(frame.image), 4), key=len)


def _describe_pixels(windows: list[Window], snapshot: Snapshot) -> dict[str, object]:
    (width, height), step = snapshot.size, math.ceil(max(snapshot.size) / _SHOWN_PX)
    sample = np.concatenate([window.pixels[:: 1 + len(window.pixels) // 128].ravel() for window in windows])
    low, sky = np.percentile(sample, [16, 50])
    whole = np.full((height, width), low, windows[0].pixels.dtype)
    for left, top, pixels in windows:
        place = whole[top : top + len(pixels), left : left + pixels.shape[1]]
        place[:] = pixels[: len(place), : place.shape[1]]
    # Each shown pixel is the brightest of its block, so that no star is lost.
    rows, columns = height // step, width // step
    small = np.maximum.reduce([whole[y::step, x::step][:rows, :columns] for y in range(step) for x in range(step)])
    noise = max(sky - low, 1.0)
    light = np.arcsinh(np.maximum(small - sky, 0) / (5 * noise)) / math.asinh(20)
    tiles = np.asarray(PIL.Image.fromarray(small.astype(np.float32)).resize((_TILES, _TILES), PIL.Image.Resampling.BOX))
    counts = np.bincount(
        np.minimum(sample.astype(int) * _BINS // (snapshot.full_scale + 1), _BINS - 1), minlength=_BINS
    )
    return {
        "picture": _data_url(light, "jpeg"),
        "histogram": counts.tolist(),
        "glare": (tiles > min(np.median(tiles) + 10 * noise, 0.9 * snapshot.full_scale)).astype(int).tolist(),
    }


def _data_url(light: Image, kind: str) -> str:
    """`light` runs from 0 to 1."""
    file = io.BytesIO()
    PIL.Image.fromarray((255 * light.clip(0, 1)).astype(np.uint8)).save(file, kind)
    return f"data:image/{kind};base64,{base64.b64encode(file.getvalue()).decode()}"
