"""Why a picture was not solved: what was seen in it, what was tried, and what may help."""

import numpy as np

from flightsw.imaging.passes import Passes, find_faint
from flightsw.imaging.raw import grey_rows
from flightsw.imaging.sky_regions import covered_share
from flightsw.imaging.stars import find_sharp_stars, find_stars
from flightsw.solving.attempts import Effort
from flightsw.solving.ladder import LEAST_STARS
from flightsw.solving.solver import too_few

_ENOUGH_SPOTS = 12  # for a search that knows nothing of the lens
_THIRDS = (("top", "middle", "bottom"), ("left", "centre", "right"))


def what_was_seen(passes: Passes) -> str:
    clear, faint, lone = passes.spots(find_stars), passes.spots(find_faint), passes.lone_spots(find_stars)
    if passes.image is None:
        seen = [f"read {len(clear)} spots"]
    else:
        seen = [f"found {len(clear)} clear spots, and {len(faint)} with the sensitive pass"]
    if len(clear) >= _ENOUGH_SPOTS and len(lone) < len(clear) / 2:
        seen.append(f"only {len(lone)} stand alone as stars do, and the rest are in bunches, like text or lamps")
    spots = clear if len(clear) >= _ENOUGH_SPOTS else faint
    pixels = spots[np.isfinite(spots[:, :2]).all(axis=1), :2]
    if len(pixels) >= _ENOUGH_SPOTS and (share := covered_share(pixels, passes.size)) < 0.5:
        column, row = (3 * np.median(pixels, axis=0) / passes.size).clip(0, 2).astype(int).tolist()
        seen.append(f"they cover only {share:.0%} of the picture, at its {_THIRDS[0][row]} {_THIRDS[1][column]}")
    return "; ".join(seen)


def why_unsolved(passes: Passes, effort: Effort, fields: str) -> str:
    """`fields` says which fields of view were searched."""
    most = max(len(passes.spots(finder)) for finder in (find_stars, find_faint))
    if most < LEAST_STARS:
        return too_few(most) + ("; the picture is saturated" if _is_saturated(passes) else "")
    tried = f"No star pattern {fields}, mirrored or not; tried {', '.join(effort.tried) or 'nothing'}"
    return f"{what_was_seen(passes)}. {tried}. {_advice(passes, effort)}"


def _advice(passes: Passes, effort: Effort) -> str:
    clear, lone = passes.spots(find_stars), passes.lone_spots(find_stars)
    if effort.ran_out:
        return f"The time limit of {effort.limit_s:g} s ended the search"
    if passes.image is None:
        return "Check that x and y are in pixels, that the size is right, and that the brightest rows are stars"
    if _is_saturated(passes):
        return "Most of the picture is saturated, so shorten the exposure"
    if len(passes.spots(find_sharp_stars)) > 2 * len(clear) + _ENOUGH_SPOTS:
        return "Most spots are single pixels, as hot pixels are, so give --dark"
    if len(lone) < len(clear) / 2:
        return "Crop the picture to its sky, if it has any"
    if len(clear) < _ENOUGH_SPOTS:
        return "That is few stars, so check the focus, and lengthen the exposure or raise the gain"
    return "If the spots are stars, the field may be under 2 degrees, or hold too few of the catalogue's stars"


def _is_saturated(passes: Passes) -> bool:
    if passes.image is None:
        return False
    sample = grey_rows(passes.image, 16)
    return bool(sample.size and (sample == sample.max()).mean() > 0.5 and sample.max() > 0)
