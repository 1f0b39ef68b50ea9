"""The picture with its spots marked: named, rejected, or merely found when it did not solve."""

import textwrap
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from firmware_tables.files import replacing
from firmware_tables.image import Tables
from flightsw.imaging.picture import Picture
from flightsw.solving.matches import matches_of
from flightsw.solving.solution import Solution

_SIDE_RANGE_PX = (900, 2000)
_RESIDUAL_SCALE = 40
_MOST_LABELS = 25
_FORMATS = {".jpg": "JPEG", ".jpeg": "JPEG"}
_NAMED, _REJECTED, _FOUND, _RESIDUAL = "#3ddc84", "#ff8c42", "#56b4e9", "#ffe14d"


def _stretched(picture: Picture, scale: float) -> Image.Image:
    low, high = np.percentile(picture.pixels[:: max(1, len(picture.pixels) // 512)], [20, 99.97])
    levels = np.clip((picture.pixels.astype(np.float32) - low) / max(high - low, 8), 0, 1) ** 0.8
    grey = Image.fromarray((255 * levels).astype(np.uint8))
    return grey.resize((round(grey.width * scale), round(grey.height * scale))).convert("RGB")


def write_overlay(path: Path, picture: Picture, solution: Solution, tables: Tables | None) -> None:
    side = max(picture.pixels.shape)
    scale = min(max(side, _SIDE_RANGE_PX[0]), _SIDE_RANGE_PX[1]) / side
    sky = _stretched(picture, scale)
    canvas = Image.new("RGB", (max(sky.width, 760), sky.height + 84))
    canvas.paste(sky)
    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(14)
    unnamed_colour = _REJECTED if solution.solved else _FOUND
    for (x, y), hip in zip((solution.spots[:, :2] + 0.5) * scale, solution.hip, strict=True):
        colour = _NAMED if hip >= 0 else unnamed_colour
        draw.circle((x, y), 9 if hip >= 0 else 5, outline=colour)
    if solution.solved and tables:
        matches = matches_of(solution, tables)
        places, residuals = (matches.pixels + 0.5) * scale, matches.pixels - solution.pixels_of(matches.directions)
        for place, residual in zip(places, residuals, strict=True):
            draw.line([*place, *(place + _RESIDUAL_SCALE * scale * residual)], _RESIDUAL)
        for row in matches.magnitudes.argsort()[:_MOST_LABELS]:
            draw.text((places[row, 0] + 11, places[row, 1] - 18), str(matches.hip[row]), _NAMED, font)
        summary = f"RA {solution.ra_deg:.4f}   Dec {solution.dec_deg:.4f}   roll {solution.roll_deg:.3f}"
        summary += f"   field {solution.camera.fov_deg:.2f} deg" + ("   mirrored" if solution.camera.mirrored else "")
        key = [
            (f"{solution.stars} named", _NAMED),
            (f"{len(solution.spots) - solution.stars} found but rejected", _REJECTED),
        ]
        key.append((f"residuals x {_RESIDUAL_SCALE}, rms {solution.rms_px:.2f} px", _RESIDUAL))
    else:
        summary, key = textwrap.fill(f"Unsolved: {solution.reason}", 105), [(f"{len(solution.spots)} found", _FOUND)]
    left = 10.0
    for text, colour in key:
        draw.text((left, sky.height + 6), text, colour, font)
        left += draw.textlength(text, font) + 24
    draw.multiline_text((10, sky.height + 26), summary, "white", font)
    with replacing(path) as file:
        canvas.save(file, _FORMATS.get(path.suffix.lower(), "PNG"), quality=90)
