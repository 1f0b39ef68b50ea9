"""Finding the position of a motorised lens at which stars are smallest."""

from collections.abc import Callable

import numpy as np

# A Camera Module 3 is rarely more than a dioptre from its nominal infinity.
_COARSE_DIOPTRES = (0.0, 0.3, 0.6, 0.9, 1.2, 1.6)
_FINE_STEPS_DIOPTRES = (-0.15, 0.15)


def best_lens_position(star_diameter_at: Callable[[float], float | None]) -> float | None:
    """Return the sharpest position in dioptres, or None if no star is seen. `star_diameter_at` moves the lens.

    Defocus adds in squares to a star's sharpest size, so the squared diameter is a parabola in the lens position.
    """
    diameters = {position: size for position in _COARSE_DIOPTRES if (size := star_diameter_at(position))}
    if not diameters:
        return None
    best = min(diameters, key=diameters.__getitem__)
    for position in (best + step for step in _FINE_STEPS_DIOPTRES):
        if position >= 0 and (size := star_diameter_at(position)):
            diameters[position] = size
    nearest = sorted(diameters, key=lambda position: abs(position - best))[:5]
    if len(nearest) < 3:
        return best
    curvature, slope, _ = np.polyfit(nearest, [diameters[position] ** 2 for position in nearest], 2)
    return float(np.clip(-slope / (2 * curvature), min(nearest), max(nearest))) if curvature > 0 else best
