"""Where on the sensor to look for the stars being tracked."""

import math

import numpy as np

from firmware_tables.image import Tables
from flightsw.optics import rotation
from flightsw.optics.camera import Camera, diagonal_rad
from flightsw.optics.rotation import Doubles, Quaternion, Triple
from flightsw_ext.search.cone import ConeSearch

_EDGE_PX = 3


class WindowPlanner:
    def __init__(self, tables: Tables, camera: Camera) -> None:
        self._tables, self._camera = tables, camera
        self._search = ConeSearch(tables, "stars")
        self._reach = 2 * math.sin(diagonal_rad(camera) / 4)

    def stars(self, quaternion: Quaternion, rate_rad_s: Triple, most: int) -> Doubles:
        """Rows of x, y and their speeds in pixels a second, for the brightest stars on the sensor."""
        camera, matrix = self._camera, rotation.matrix_of(quaternion)
        rows = self._search.within(matrix[:, 2], self._reach)
        rays = self._tables["stars.direction"][rows[self._tables["stars.magnitude"][rows].argsort()]] @ matrix
        x, y, z = rate_rad_s
        pixels = camera.project(rays)
        speeds = (camera.project(rays + 1e-3 * rays @ np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])) - pixels) * 1e3
        pixels += speeds * (pixels[:, 1:] - camera.centre[1]) * camera.line_time_s
        inside = (abs(pixels - camera.centre) < np.array(camera.centre) - _EDGE_PX).all(axis=1)
        return np.hstack([pixels[inside], speeds[inside]])[:most]
