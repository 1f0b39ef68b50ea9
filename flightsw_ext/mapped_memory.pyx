"""A watch on mapped memory, so that losing its pages does not end the process. See mapped_memory.h."""
cimport cython
from cpython.buffer cimport PyBUF_SIMPLE, PyBuffer_Release, PyObject_GetBuffer


cdef extern from "mapped_memory.h":
    int watch_range(const void* start, size_t size)
    void unwatch_range(int slot)
    bint range_is_lost(int slot)


@cython.final
cdef class MappingWatch:
    """Watches an `mmap.mmap`, and keeps it mapped, for as long as this object lives."""

    cdef Py_buffer view
    cdef int slot

    def __cinit__(self, mapping):
        self.slot = -1
        PyObject_GetBuffer(mapping, &self.view, PyBUF_SIMPLE)
        self.slot = watch_range(self.view.buf, self.view.len)

    def __dealloc__(self):
        if self.slot >= 0:
            unwatch_range(self.slot)
        PyBuffer_Release(&self.view)

    @property
    def is_lost(self):
        """Whether the memory now reads as zeros."""
        return self.slot >= 0 and range_is_lost(self.slot)
