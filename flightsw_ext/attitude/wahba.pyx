"""Attitude from matched unit vectors: QUEST, Davenport's q-method and TRIAD.

Both of the first two find the leading eigenvector of Davenport's matrix K. QUEST gets its
eigenvalue by Newton's method and the vector from the adjugate of (eigenvalue - K). The column with
the largest diagonal is used, which is Shuster's sequential rotations in closed form, so 180 degrees
is no special case. When the stars are so close that two eigenvalues nearly meet, the polynomial
has no precision left, and QUEST hands over to the q-method's Jacobi rotations.
"""
from libc.math cimport copysign, sqrt

from flightsw_ext.arrays cimport as_rows, data_of, new_doubles, row_count
from flightsw_ext.maths.symmetric cimport invert
from flightsw_ext.maths.vector cimport Axes, Quat, Vec3, add, dot, normalised, quaternion_of, scaled, triple

import numpy as np

cdef double LEAST_SLOPE = 2e-3  # of the characteristic polynomial: stars about 1 degree apart


cdef void davenport(
    const Vec3* rays, const Vec3* stars, const double* weights, int count, double[4][4] k
) noexcept nogil:
    """K for weights scaled to sum to 1. NULL weights are equal."""
    cdef Axes b = Axes(Vec3(0, 0, 0), Vec3(0, 0, 0), Vec3(0, 0, 0))
    cdef double weight, total = 0
    cdef int i
    for i in range(count):
        total += weights[i] if weights else 1
    for i in range(count):
        weight = (weights[i] if weights else 1) / total
        b.x = add(b.x, scaled(stars[i], weight * rays[i].x))
        b.y = add(b.y, scaled(stars[i], weight * rays[i].y))
        b.z = add(b.z, scaled(stars[i], weight * rays[i].z))
    k[3][3] = b.x.x + b.y.y + b.z.z
    k[0][0], k[1][1], k[2][2] = 2 * b.x.x - k[3][3], 2 * b.y.y - k[3][3], 2 * b.z.z - k[3][3]
    k[0][1] = k[1][0] = b.x.y + b.y.x
    k[0][2] = k[2][0] = b.x.z + b.z.x
    k[1][2] = k[2][1] = b.y.z + b.z.y
    k[0][3] = k[3][0] = b.y.z - b.z.y
    k[1][3] = k[3][1] = b.z.x - b.x.z
    k[2][3] = k[3][2] = b.x.y - b.y.x


cdef Quat leading_eigenvector(double[4][4] k) noexcept nogil:
    """Cyclic Jacobi rotations; destroys k."""
    cdef double[4][4] v
    cdef double theta, t, c, s
    cdef int _sweep, p, q, i, best = 0
    for p in range(4):
        for q in range(4):
            v[p][q] = p == q
    for _sweep in range(12):
        for p in range(3):
            for q in range(p + 1, 4):
                if abs(k[p][q]) < 1e-20:
                    continue
                theta = (k[q][q] - k[p][p]) / (2 * k[p][q])
                t = copysign(1, theta) / (abs(theta) + sqrt(theta * theta + 1))
                c = 1 / sqrt(t * t + 1)
                s = t * c
                for i in range(4):
                    k[i][p], k[i][q] = c * k[i][p] - s * k[i][q], s * k[i][p] + c * k[i][q]
                    v[i][p], v[i][q] = c * v[i][p] - s * v[i][q], s * v[i][p] + c * v[i][q]
                for i in range(4):
                    k[p][i], k[q][i] = c * k[p][i] - s * k[q][i], s * k[p][i] + c * k[q][i]
    for i in range(1, 4):
        if k[i][i] > k[best][best]:
            best = i
    return normalised(Quat(v[0][best], v[1][best], v[2][best], v[3][best]))


cdef inline Vec3 without(const double* row, int column) noexcept nogil:
    return Vec3(row[column <= 0], row[1 + (column <= 1)], row[2 + (column <= 2)])


cdef inline double cofactor(double[4][4] m, int row, int column) noexcept nogil:
    return (1 - 2 * ((row + column) & 1)) * triple(
        without(m[row <= 0], column), without(m[1 + (row <= 1)], column), without(m[2 + (row <= 2)], column)
    )


cdef Quat quest(const Vec3* rays, const Vec3* stars, const double* weights, int count) noexcept nogil:
    cdef double[4][4] k, m
    cdef double[4] column
    cdef double slope, step, largest, minor, eigenvalue = 1
    cdef int _iteration, i, j, best
    davenport(rays, stars, weights, count, k)
    for _iteration in range(20):
        for i in range(4):
            for j in range(4):
                m[i][j] = eigenvalue * (i == j) - k[i][j]
        slope, largest, best = 0, 0, 0
        for i in range(4):
            minor = cofactor(m, i, i)
            slope += minor
            if minor > largest:
                largest, best = minor, i
        if not slope > LEAST_SLOPE:
            break
        step = 0
        for j in range(4):
            column[j] = cofactor(m, best, j)
            step += m[best][j] * column[j] / slope
        if abs(step) < 1e-11 * slope:
            return normalised(Quat(column[0], column[1], column[2], column[3]))
        eigenvalue -= step
    return leading_eigenvector(k)


def attitude(str method, rays, stars, sigmas_rad):
    """Quaternion and camera-frame covariance by "quest", "q-method" or "triad" (the first two pairs)."""
    rays, stars = as_rows(rays, 3), as_rows(stars, 3)
    if len(rays) != len(stars) or len(rays) < 2:
        raise ValueError("an attitude needs two or more rays and as many stars")
    weights = 1 / np.square(np.full(len(rays), sigmas_rad, dtype=np.float64))
    cdef const Vec3* ray = <const Vec3*>data_of(rays)
    cdef const Vec3* star = <const Vec3*>data_of(stars)
    cdef double* weight = <double*>data_of(weights)
    cdef int i, row, column, count = row_count(rays)
    cdef double[4][4] k
    cdef Quat q
    if method == "quest":
        q = quest(ray, star, weight, count)
    elif method == "q-method":
        davenport(ray, star, weight, count, k)
        q = leading_eigenvector(k)
    elif method == "triad":
        q, count = quaternion_of(triad(ray[0], ray[1], star[0], star[1])), 2
        weight[0] = weight[1] = 2 / (1 / weight[0] + 1 / weight[1])
    else:
        raise ValueError(f"unknown attitude method {method!r}")
    cdef double[9] information = [0, 0, 0, 0, 0, 0, 0, 0, 0], covariance
    cdef const double* part
    for i in range(count):
        part = <const double*>&ray[i]
        for row in range(3):
            for column in range(3):
                information[3 * row + column] += weight[i] * (
                    (row == column) * dot(ray[i], ray[i]) - part[row] * part[column]
                )
    if not invert(information, covariance, 3, 3):
        raise ValueError("the rays are parallel")
    return new_doubles(<double*>&q, 4, 0), new_doubles(covariance, 3, 3)
