"""Sorting without recursion or heap."""

ctypedef struct Ranked:
    float key
    int item


cdef inline void sort_ranked(Ranked* entries, int count) noexcept nogil:
    """Shell sort by rising key; a plain insertion sort for the few dozen spots of an ordinary frame."""
    cdef int i, j, gap = 1
    cdef Ranked moving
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
