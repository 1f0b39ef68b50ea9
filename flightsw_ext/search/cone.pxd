from libc.stdint cimport uint32_t

from flightsw_ext.maths.vector cimport Vec3, chord_squared, clamped_index

ctypedef struct SkyGrid:
    const Vec3* directions  # in cell order
    const uint32_t* cells  # first row of each of side ** 3 cells, and the row count
    int count, side

cdef int open_grid(SkyGrid* grid, object tables, str name) except -1


cdef inline int cell_of(const SkyGrid* grid, double coordinate) noexcept nogil:
    return clamped_index((coordinate + 1) * (0.5 * grid.side), grid.side - 1)


cdef inline int cone_search(const SkyGrid* grid, Vec3 axis, double reach, int* rows, int capacity) noexcept nogil:
    """Write the rows within the chord `reach` of axis, at most `capacity`, and return how many."""
    cdef int x, y, row, column, found = 0
    cdef int z_low = cell_of(grid, axis.z - reach), z_high = cell_of(grid, axis.z + reach)
    cdef int y_low = cell_of(grid, axis.y - reach), y_high = cell_of(grid, axis.y + reach)
    cdef uint32_t count = grid.count
    for x in range(cell_of(grid, axis.x - reach), cell_of(grid, axis.x + reach) + 1):
        for y in range(y_low, y_high + 1):
            column = (x * grid.side + y) * grid.side
            for row in range(min(grid.cells[column + z_low], count), min(grid.cells[column + z_high + 1], count)):
                if found == capacity:
                    return found
                rows[found] = row
                found += chord_squared(grid.directions[row], axis) <= reach * reach
    return found
