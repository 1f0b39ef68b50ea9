"""Sorting without recursion or heap."""
from libc.math cimport INFINITY

ctypedef struct Ranked:
    float key
    int item


cdef enum:
    FEW = 40


cdef inline void sort_few(Ranked* entries, int count) noexcept nogil:
    """Count the keys below each one. That has no branch to mispredict, so it suits the spots of an ordinary frame."""
    cdef Ranked[FEW] given
    cdef float[FEW] keys
    cdef unsigned char[FEW] ties
    cdef int i, j, below
    for i in range(FEW):
        keys[i], ties[i] = entries[i].key if i < count and entries[i].key < INFINITY else INFINITY, 0  # NaN too
    for i in range(count):
        given[i] = entries[i]
    for i in range(count):
        below = 0
        for j in range(FEW):
            below += keys[j] < keys[i]
        entries[below + ties[below]] = given[i]
        ties[below] += 1


cdef inline void sort_ranked(Ranked* entries, int count) noexcept nogil:
    """Shell sort by rising key."""
    cdef int i, j, gap = 1
    cdef Ranked moving
    if count <= FEW:
        sort_few(entries, count)
        return
    while gap * 24 < count:
        gap = gap * 3 + 1
    while gap > 0:
        for i in range(gap, count):
            moving = entries[i]
            j = i
            while j >= gap and entries[j - gap].key > moving.key:
                entries[j] = entries[j - gap]
                j -= gap
            entries[j] = moving
        gap //= 3


cdef inline int keep_smallest(Ranked* entries, int count, int capacity, Ranked entry) noexcept nogil:
    """Append to a list with room for twice `capacity`, first cutting it to the smallest half when full.

    Returns the new count.
    """
    if count == 2 * capacity:
        sort_ranked(entries, count)
        count = capacity
    entries[count] = entry
    return count + 1
