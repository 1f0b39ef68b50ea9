"""Where on the sensor the catalogue's stars fall, for an attitude and a rate."""
from libc.math cimport sin

from flightsw_ext.arrays cimport new_doubles, section
from flightsw_ext.lens cimport Lens, Point, angle_at, corner_radius, lens_from, project_with_derivatives
from flightsw_ext.match.apparent cimport Displacement, apparent_direction, displacement_from
from flightsw_ext.maths.ranking cimport Ranked, sort_ranked
from flightsw_ext.maths.symmetric cimport inner
from flightsw_ext.maths.vector cimport Axes, Quat, Vec3, axes_of, to_camera
from flightsw_ext.search.cone cimport SkyGrid, cone_search, open_grid

cdef enum:
    MAX_NEAR = 4096
    MAX_RESULTS = 512
    EDGE_PX = 3


cdef class StarPredictor:
    cdef object tables
    cdef SkyGrid grid
    cdef const float* magnitudes
    cdef Lens lens
    cdef double line_time, reach
    cdef int[MAX_NEAR] near
    cdef Ranked[MAX_NEAR] order
    cdef double[MAX_RESULTS][5] results

    def __init__(self, tables, lens_values, double line_time_s):
        self.tables, self.lens, self.line_time = tables, lens_from(lens_values), line_time_s
        open_grid(&self.grid, tables, "stars")
        self.magnitudes = <const float*>section(tables, "stars.magnitude", "f4", (self.grid.count,))
        self.reach = 2 * sin(angle_at(&self.lens, corner_radius(&self.lens)) / 2)

    def stars(self, quaternion, rate_rad_s, int most, displacement=((0, 0, 0), (0, 0, 1), (0, 0))):
        """Rows of x, y, their speeds in pixels a second, and magnitude, for the brightest stars on the sensor."""
        cdef Axes axes = axes_of(Quat(quaternion[0], quaternion[1], quaternion[2], quaternion[3]))
        cdef Displacement by = displacement_from(displacement)
        cdef Vec3 star
        cdef double[3] rate = [rate_rad_s[0], rate_rad_s[1], rate_rad_s[2]]
        cdef int i, found = 0, count = cone_search(&self.grid, axes.z, self.reach, self.near, MAX_NEAR)
        for i in range(count):
            self.order[i] = Ranked(self.magnitudes[self.near[i]], self.near[i])
        sort_ranked(self.order, count)
        for i in range(count):
            if found >= min(most, <int>MAX_RESULTS):
                break
            self.results[found][4] = self.order[i].key
            star = apparent_direction(&by, self.grid.directions[self.order[i].item])
            found += self.place(to_camera(&axes, star), rate, self.results[found])
        return new_doubles(&self.results[0][0], found, 5)

    cdef bint place(self, Vec3 ray, const double* rate, double* row) noexcept nogil:
        """False if the star is not well inside the sensor when the shutter meets it."""
        cdef double[3] dx, dy
        cdef Point pixel
        if not project_with_derivatives(&self.lens, ray, True, False, &pixel, dx, dy):
            return False
        row[2], row[3] = inner(dx, rate, 3), inner(dy, rate, 3)
        cdef double middle_x = (self.lens.width - 1) / 2, middle_y = (self.lens.height - 1) / 2
        cdef double delay = (pixel.y - middle_y) * self.line_time / (1 - row[3] * self.line_time)
        row[0], row[1] = pixel.x + delay * row[2], pixel.y + delay * row[3]
        return abs(row[0] - middle_x) < middle_x - EDGE_PX and abs(row[1] - middle_y) < middle_y - EDGE_PX
