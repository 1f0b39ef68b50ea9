"""The field of view as people state it: degrees across the image's width, for an undistorted lens."""

import math

from flightsw.config import require_range

FOV_RANGE_DEG = (2.0, 120.0)


def focal_length_for(width: float, fov_deg: float) -> float:
    require_range("fov_deg", fov_deg, *FOV_RANGE_DEG, " (degrees across the image width)")
    return width / 2 / math.tan(math.radians(fov_deg) / 2)
