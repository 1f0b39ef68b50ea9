"""The lens model: a projection onto the image plane, then OpenCV's radial and tangential distortion.

A pinhole puts a ray at the tangent of its angle from the axis, and a fisheye at the angle itself. With its radial terms
the fisheye is Kannala and Brandt's, which also covers the equisolid, stereographic and orthographic projections.
Mirroring negates x before distortion, so the coefficients always describe the image as it is stored.
"""
from libc.math cimport NAN

from flightsw_ext.arrays cimport as_rows, data_of, row_count
from flightsw_ext.maths.vector cimport Vec3

import numpy as np


cdef Lens lens_from(object values) except *:
    cdef Lens lens
    lens.width, lens.height, lens.focal, lens.aspect, lens.axis_x, lens.axis_y, terms, mirrored, lens.fisheye = values
    lens.k4 = lens.divisor1 = lens.divisor2 = lens.divisor3 = 0
    if lens.fisheye:
        lens.k1, lens.k2, lens.k3, lens.k4, lens.p1, lens.p2 = terms
    elif len(terms) == 5:
        lens.k1, lens.k2, lens.p1, lens.p2, lens.k3 = terms
    else:
        lens.k1, lens.k2, lens.p1, lens.p2, lens.k3, lens.divisor1, lens.divisor2, lens.divisor3 = terms
    lens.distorted = any(terms)
    lens.high_order = lens.k4 != 0 or lens.divisor1 != 0 or lens.divisor2 != 0 or lens.divisor3 != 0
    lens.flip = -1 if mirrored else 1
    return lens


def pixels_of(lens_values, rays):
    """Pixels of camera-frame directions; NaN for those behind the camera or past the lens model's range."""
    cdef Lens lens = lens_from(lens_values)
    rays = as_rows(rays, 3)
    pixels = np.empty((len(rays), 2))
    cdef const Vec3* ray = <const Vec3*>data_of(rays)
    cdef Point* pixel = <Point*>data_of(pixels)
    cdef Distorted distorted
    cdef Point flat
    cdef Py_ssize_t i
    for i in range(row_count(rays)):
        flat = flattened(&lens, ray[i])
        distorted = distort(&lens, lens.flip * flat.x, flat.y)
        pixel[i] = pixel_of(&lens, distorted) if faces(&lens, ray[i]) and not folded(distorted) else Point(NAN, NAN)
    return pixels


def rays_of(lens_values, pixels):
    """Unit camera-frame directions of pixels."""
    cdef Lens lens = lens_from(lens_values)
    pixels = as_rows(pixels, 2)
    rays = np.empty((len(pixels), 3))
    cdef const Point* pixel = <const Point*>data_of(pixels)
    cdef Vec3* ray = <Vec3*>data_of(rays)
    cdef Py_ssize_t i
    for i in range(row_count(pixels)):
        ray[i] = unproject(&lens, pixel[i].x, pixel[i].y)
    return rays
