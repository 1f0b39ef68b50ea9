"""The stars' residuals in a replay, summed over parts of the sensor and over steps of brightness."""

import math

import msgspec
import numpy as np

from flightsw.executive.report import Report
from flightsw.imaging.frame import Frame
from flightsw.service.session.camera_feed import CameraFeed

_PARTS = 12  # along the sensor's width
_MAGNITUDE_STEP = 0.5
_LEAST_STARS = 10  # for a mean to be given


class Cell(msgspec.Struct):
    x_px: float
    y_px: float
    stars: int
    mean_px: tuple[float, float]


class Brightness(msgspec.Struct):
    magnitude: float  # as measured, from the camera's own zero point
    stars: int
    rms_px: float  # on each axis


class Residuals(msgspec.Struct):
    size_px: tuple[int, int]
    rms_px: float  # on each axis
    pattern_px: float  # the part of that which stays in place on the sensor
    over_sensor: list[Cell]
    against_brightness: list[Brightness]


class ResidualMap:
    """A watcher of one head's replay."""

    def __init__(self, head: int) -> None:
        self._head, self._size = head, (0, 0)
        # Each holds the sums of 1, x, y and the squared length, of the residuals that fall in it.
        self._cells, self._steps = np.zeros((_PARTS, 10 * _PARTS, 4)), np.zeros((200, 4))

    def __call__(self, report: Report, frame: Frame | None, feed: CameraFeed) -> None:
        if not (report.valid and report.head == self._head):
            return
        stars, camera = feed.tracker.used_stars(), feed.tracker.camera
        self._size, residuals = (camera.width, camera.height), stars.residuals_px
        sums = np.column_stack([np.ones(len(residuals)), residuals, np.square(residuals).sum(axis=1)])
        column, row = (stars.spots[:, :2] * _PARTS / camera.width).astype(int).T
        np.add.at(self._cells, (column.clip(0, _PARTS - 1), row.clip(0, 10 * _PARTS - 1)), sums)
        steps = np.nan_to_num(stars.spots[:, 2]) / _MAGNITUDE_STEP + len(self._steps) / 2
        np.add.at(self._steps, steps.clip(0, len(self._steps) - 1).astype(int), sums)

    def result(self) -> Residuals | None:
        count, _, _, squares = self._steps.sum(axis=0).tolist()
        if not count:
            return None
        side_px, cells, patterned, in_cells = self._size[0] / _PARTS, [], 0.0, 0
        for column, row in np.argwhere(self._cells[:, :, 0] >= _LEAST_STARS).tolist():
            stars, x, y, own_squares = self._cells[column, row].tolist()
            cells.append(Cell((column + 0.5) * side_px, (row + 0.5) * side_px, round(stars), (x / stars, y / stars)))
            patterned += (x * x + y * y - own_squares) / (stars - 1)  # the products of different residuals
            in_cells += stars
        steps = [
            Brightness((step + 0.5 - len(self._steps) / 2) * _MAGNITUDE_STEP, round(stars), math.sqrt(own / stars / 2))
            for step, (stars, _, _, own) in enumerate(self._steps.tolist())
            if stars >= _LEAST_STARS
        ]
        pattern_px = math.sqrt(max(patterned, 0) / max(in_cells, 1) / 2)
        return Residuals(self._size, math.sqrt(squares / count / 2), pattern_px, cells, steps)
