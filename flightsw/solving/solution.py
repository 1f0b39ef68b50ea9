"""The answer for one frame."""

import msgspec
import numpy as np
from numpy.typing import ArrayLike, NDArray

from flightsw.optics import rotation
from flightsw.optics.camera import Camera, nearest_possible
from flightsw.optics.observer import NO_DISPLACEMENT, Displacement
from flightsw.optics.rotation import Doubles
from flightsw.solving.residual_field import ResidualField

_FIELD_STEPS = 4  # the field's slope is a few percent, so each gains two digits


class Solution(msgspec.Struct, frozen=True, eq=False, gc=False):
    """An attitude, or the reason for there being none. Attitude properties raise ValueError when unsolved."""

    _given_camera: Camera
    _displacement: Displacement
    spots: Doubles  # rows of x, y, magnitude, as given
    method: str | None
    quaternion: Doubles | None  # [x, y, z, w], camera to ICRS
    hip: NDArray[np.int64]  # the catalogue number of each spot, or -1
    covariance_rad2: Doubles | None = None  # of a small turn about the camera's axes
    stars: int = 0  # spots named
    rms_px: float | None = None
    chance: float | None = None  # an upper bound on that of so good a match by accident
    _offsets: Doubles | None = None  # of the fitted camera from the given one
    dropped_spots: int = 0  # the faintest, past the kernels' capacity
    reason: str | None = None
    _about_fitted_axis: Doubles | None = None  # the attitude, when `quaternion` is about the image centre instead
    _corner_sigma_px: float | None = None  # of a lens that was fitted in full
    _residual_field: ResidualField | None = None  # what such a lens leaves unexplained

    @property
    def solved(self) -> bool:
        """Whether there is an attitude. If not, `reason` says why."""
        return self.quaternion is not None

    @property
    def camera(self) -> Camera:
        """The camera as the solution fitted it; the given one if it was held fixed."""
        return self._given_camera if self._offsets is None else nearest_possible(self._given_camera, self._offsets)

    @property
    def ra_deg(self) -> float:
        """The right ascension of the image centre."""
        return rotation.ra_dec_deg(self.directions_of([self.camera.centre])[0])[0]

    @property
    def dec_deg(self) -> float:
        """The declination of the image centre."""
        return rotation.ra_dec_deg(self.directions_of([self.camera.centre])[0])[1]

    @property
    def roll_deg(self) -> float:
        """The position angle of image up at the centre, east of north."""
        x, y = self.camera.centre
        centre, above = self.directions_of([(x, y), (x, y - 1)])
        return rotation.position_angle_deg(centre, above - centre)

    def directions_of(self, pixels: ArrayLike) -> Doubles:
        """The catalogue directions, as ICRS unit vectors, that appear at (N, 2) pixels."""
        if self._residual_field:
            pixels = np.asarray(pixels, float)
            pixels = pixels - self._residual_field.at(pixels)
        return self._displacement.undo(self.camera.unproject(pixels) @ self._matrix.T)

    def pixels_of(self, directions: ArrayLike) -> Doubles:
        """Pixels of (N, 3) ICRS directions."""
        pixels = by_lens = self.camera.project(self._displacement.apply(directions) @ self._matrix)
        if self._residual_field:
            for _ in range(_FIELD_STEPS):
                pixels = by_lens + self._residual_field.at(pixels)
        return pixels

    @property
    def _matrix(self) -> Doubles:
        if self.quaternion is None:
            raise ValueError(f"there is no attitude: {self.reason}")
        return rotation.matrix_of(self.quaternion if self._about_fitted_axis is None else self._about_fitted_axis)


def unsolved(camera: Camera, spots: Doubles, reason: str, dropped_spots: int = 0) -> Solution:
    unnamed = np.full(len(spots), -1, np.int64)
    return Solution(camera, NO_DISPLACEMENT, spots, None, None, unnamed, dropped_spots=dropped_spots, reason=reason)
