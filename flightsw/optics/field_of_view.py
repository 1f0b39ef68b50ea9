"""The field of view as people state it: degrees across the image's width, for an undistorted lens."""

import math
from typing import Literal, TypeAlias

from flightsw.config import require_range

Projection: TypeAlias = Literal["pinhole", "fisheye"]

# A fisheye's circle may be narrower than the image, which then spans more than the lens sees.
FOV_RANGES_DEG = {"pinhole": (2.0, 120.0), "fisheye": (20.0, 600.0)}


def focal_length_for(width: float, fov_deg: float, projection: Projection = "pinhole") -> float:
    low, high = FOV_RANGES_DEG[projection]
    needs_fisheye = projection == "pinhole" and fov_deg > high
    hint = '; a wider lens needs projection = "fisheye"' if needs_fisheye else ""
    require_range("fov_deg", fov_deg, low, high, f" (degrees across the image width){hint}")
    half_rad = math.radians(fov_deg) / 2
    return width / 2 / (half_rad if projection == "fisheye" else math.tan(half_rad))


def focal_range_px(width: float, projection: Projection) -> tuple[float, float]:
    narrowest, widest = FOV_RANGES_DEG[projection]
    return focal_length_for(width, widest, projection), focal_length_for(width, narrowest, projection)
