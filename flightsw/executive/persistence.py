"""How much of the centroid error stays the same from frame to frame, and so does not average out.

Lens terms outside the model, refraction and uneven pixels all do this, most of all in a camera at rest.
"""

import math

from flightsw_ext.match.evidence import Evidence

_MEMORY = 0.9  # from one block to the next
_SLIGHT = 0.2  # a correlation that a focal length a moment out of date can cause
_CHANCE_SIGMAS = 2
# Stars measured in pixels are so precise that faint neighbours always count. Up to _SLIGHT of that would go unseen.
MEASURED_STARS_SHARE = _SLIGHT / 2


class Persistence:
    def __init__(self) -> None:
        self._products = self._squares = self._pairs = 0.0

    def share_after(self, block: Evidence) -> float:
        """Take in a block, and return the share of the errors' variance that lasts."""
        products, squares, pairs = block.repeated_residuals()
        self._products = _MEMORY * self._products + products
        self._squares = _MEMORY * self._squares + squares
        self._pairs = _MEMORY * self._pairs + pairs
        if not self._squares > 0:
            return 0.0
        by_chance = min(_SLIGHT + _CHANCE_SIGMAS / math.sqrt(self._pairs), 0.9)
        return max(self._products / self._squares - by_chance, 0) / (1 - by_chance)
