"""The largest-cluster check of GMTV: among tentative names, keep a set whose separations all agree with the spots'."""
from libc.stdint cimport uint64_t

from flightsw_ext.match.verifier cimport Seed
from flightsw_ext.maths.vector cimport chord
from flightsw_ext.methods.method cimport Method, extend

cdef extern from *:
    int count_bits "__builtin_popcountll"(unsigned long long bits) nogil

cdef enum:
    MAX_NAMES = 64  # so that a column of the connection matrix is one word

ctypedef struct Names:
    int count
    int[MAX_NAMES] spot, guide
    uint64_t[MAX_NAMES] connected


cdef inline void add_name(Names* names, int spot, int guide) noexcept nogil:
    cdef int i
    for i in range(names.count):
        if names.spot[i] == spot and names.guide[i] == guide:
            return
    if names.count < MAX_NAMES:
        names.spot[names.count], names.guide[names.count] = spot, guide
        names.count += 1


cdef inline void connect(Method method, Names* names) noexcept nogil:
    cdef int i, j
    cdef double on_sky, on_sensor
    method.effort -= 8 * names.count * names.count
    for i in range(names.count):
        names.connected[i] = <uint64_t>1 << i
        for j in range(i):
            if names.spot[i] == names.spot[j] or names.guide[i] == names.guide[j]:
                continue
            on_sky = chord(method.sky.guide(names.guide[i]), method.sky.guide(names.guide[j]))
            on_sensor = chord(method.spots.ray[names.spot[i]], method.spots.ray[names.spot[j]])
            if abs(on_sky - on_sensor) <= method.tolerance:
                names.connected[i] |= <uint64_t>1 << j
                names.connected[j] |= <uint64_t>1 << i


cdef inline void largest_cluster(Method method, Names* names, Seed* seed) noexcept nogil:
    """Start from the fullest column, and keep adding the name that leaves the most others still connected."""
    cdef uint64_t free = ~<uint64_t>0
    cdef int _step, i, best
    connect(method, names)
    seed.count, seed.log_focal = 0, 0
    for _step in range(names.count):
        best = -1
        for i in range(names.count):
            if free >> i & 1 and (
                best < 0 or count_bits(names.connected[i] & free) > count_bits(names.connected[best] & free)
            ):
                best = i
        if best < 0:
            return
        extend(seed, names.spot[best], method.sky.star_of(names.guide[best]))
        free &= names.connected[best] & ~(<uint64_t>1 << best)
