"""Pattern shifting: an order of trios in which no spot lingers, so a false star delays little.

It is Pyramid's loop order, run over a pool of the brightest spots that doubles when it is used up.
"""

cdef enum:
    FIRST_POOL = 10

ctypedef struct Trios:
    int[3] spot
    int first_gap, second_gap, pool, finished_pool, count


cdef inline Trios trios_of(int count) noexcept nogil:
    cdef Trios trios
    trios.spot[0], trios.first_gap, trios.second_gap = -1, 1, 1
    trios.pool, trios.finished_pool, trios.count = min(count, <int>FIRST_POOL), 0, count
    return trios


cdef inline bint next_trio(Trios* trios) noexcept nogil:
    """Every trio comes exactly once; then False."""
    cdef int first = trios.spot[0] + 1
    while first + trios.first_gap + trios.second_gap >= trios.pool:
        if trios.first_gap + trios.second_gap + 1 < trios.pool:
            trios.second_gap += 1
        elif trios.first_gap + 2 < trios.pool:
            trios.first_gap, trios.second_gap = trios.first_gap + 1, 1
        elif trios.pool < trios.count:
            trios.finished_pool, trios.pool = trios.pool, min(2 * trios.pool, trios.count)
            trios.first_gap = trios.second_gap = 1
        else:
            return False
        first = max(0, trios.finished_pool - trios.first_gap - trios.second_gap)
    trios.spot = [first, first + trios.first_gap, first + trios.first_gap + trios.second_gap]
    return True
