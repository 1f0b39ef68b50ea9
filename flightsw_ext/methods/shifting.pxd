"""Pattern shifting: an order of trios in which no spot lingers, so a false star delays little.

It is Pyramid's loop order, run in rounds. A round admits the trios for which (span of ranks) squared
times (faintest rank) is under a limit that grows. So bright spots are soon tried in every
combination, yet faint ones get their turn when the bright ones are false.
"""

cdef enum:
    FIRST_LIMIT = 100
    GROWTH = 3

ctypedef struct Trios:
    int[3] spot
    int first_gap, span, stop, count
    int limit, finished_limit


cdef inline Trios trios_of(int count) noexcept nogil:
    cdef Trios trios
    trios.spot = [0, 0, 0]
    trios.first_gap, trios.span, trios.stop, trios.count = 0, 2, 0, count
    trios.limit, trios.finished_limit = FIRST_LIMIT, 0
    return trios


cdef inline bint next_trio(Trios* trios) noexcept nogil:
    """Every trio comes exactly once; then False."""
    cdef int last = trios.spot[2] + 1
    while last >= trios.stop:
        if trios.first_gap + 1 < trios.span:
            trios.first_gap += 1
        elif trios.span + 1 < trios.count and (trios.span + 1) * (trios.span + 1) * (trios.span + 1) < trios.limit:
            trios.first_gap, trios.span = 1, trios.span + 1
        elif trios.limit < trios.count * trios.count * trios.count:
            trios.finished_limit, trios.limit = trios.limit, GROWTH * trios.limit
            trios.first_gap, trios.span = 1, 2
        else:
            return False
        last = max(trios.span, trios.finished_limit // (trios.span * trios.span))
        trios.stop = min(trios.count, trios.limit // (trios.span * trios.span))
    trios.spot = [last - trios.span, last - trios.span + trios.first_gap, last]
    return True
