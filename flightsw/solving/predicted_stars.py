"""Where on the sensor the catalogue's stars fall, for an attitude and a rate."""

import math

import numpy as np
from numpy.typing import ArrayLike

from firmware_tables.image import Tables
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, corner_rad
from flightsw.optics.rotation import Doubles, Triple
from flightsw_ext.search.cone import ConeSearch

_EDGE_PX = 3


class StarPredictor:
    def __init__(self, tables: Tables, camera: Camera) -> None:
        self._tables, self._camera = tables, camera
        self._search = ConeSearch(tables, "stars")
        self._reach = 2 * math.sin(corner_rad(camera) / 2)

    def stars(self, quaternion: ArrayLike, rate_rad_s: Triple, most: int, aberration: Triple = (0, 0, 0)) -> Doubles:
        """Rows of x, y, their speeds in pixels a second, and magnitude, for the brightest stars on the sensor."""
        camera, matrix = self._camera, rotation.matrix_of(quaternion)
        rows = self._search.within(matrix[:, 2], self._reach)
        rows = rows[self._tables["stars.magnitude"][rows].argsort()]
        rays = (self._tables["stars.direction"][rows] + aberration) @ matrix
        x, y, z = rate_rad_s
        pixels = camera.project(rays)
        speeds = (camera.project(rays + 1e-3 * rays @ np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])) - pixels) * 1e3
        if line_time_s := camera.line_time_s:  # a star is recorded when the shutter meets it
            pixels += speeds * (pixels[:, 1:] - camera.centre[1]) * line_time_s / (1 - speeds[:, 1:] * line_time_s)
        inside = (abs(pixels - camera.centre) < np.array(camera.centre) - _EDGE_PX).all(axis=1)
        stars: Doubles = np.hstack([pixels, speeds, self._tables["stars.magnitude"][rows, None]])[inside][:most]
        return stars
