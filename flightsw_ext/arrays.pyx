"""The one place where NumPy arrays become pointers, after their type, shape and indices are checked.

It uses NumPy's C interface because taking a typed memoryview allocates, and costs as much as a
tenth of a solve.
"""
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcpy

import numpy as np

cnp.import_array()


cdef bint is_plain(object values, int kind) noexcept:
    return (
        cnp.PyArray_Check(values) and cnp.PyArray_TYPE(values) == kind and cnp.PyArray_NDIM(values) == 2
        and cnp.PyArray_ISCARRAY_RO(values) and cnp.PyArray_ISNOTSWAPPED(values)
    )


cdef object as_rows(object values, int columns):
    """A C-contiguous float64 array of that many columns: `values` itself when it already is one."""
    if is_plain(values, cnp.NPY_DOUBLE) and cnp.PyArray_DIM(values, 1) == columns:
        return values
    array = np.array(values, dtype=np.float64, order="C")
    if array.size == 0:
        return array.reshape(0, columns)
    if array.ndim != 2 or array.shape[1] != columns:
        raise ValueError(f"expected an array of shape (N, {columns}), got {array.shape}")
    return array


cdef Py_ssize_t row_count(object array) noexcept:
    return cnp.PyArray_DIM(<cnp.ndarray>array, 0)


cdef bint is_writable(object array) noexcept:
    return cnp.PyArray_ISWRITEABLE(array)


cdef void* data_of(object array) noexcept:
    return cnp.PyArray_DATA(<cnp.ndarray>array)


cdef object new_doubles(const double* values, int rows, int columns):
    """A copy of `values`: a matrix, or a vector when columns is 0."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    array = cnp.PyArray_EMPTY(2 if columns else 1, shape, cnp.NPY_DOUBLE, 0)
    memcpy(data_of(array), values, rows * max(columns, 1) * sizeof(double))
    return array


cdef object new_labels(Py_ssize_t count, int64_t fill):
    cdef cnp.npy_intp i, length = count
    array = cnp.PyArray_EMPTY(1, &length, cnp.NPY_INT64, 0)
    cdef int64_t* labels = <int64_t*>data_of(array)
    for i in range(length):
        labels[i] = fill
    return array


cdef object as_plane(object image, Plane* plane):
    """Describe a 2-D uint8 or uint16 image. Returns the array that owns the pixels: keep it while in use."""
    if not (is_plain(image, cnp.NPY_UINT8) or is_plain(image, cnp.NPY_UINT16)):
        image = np.asarray(image)
        if image.ndim != 2 or image.dtype.kind != "u" or image.itemsize > 2:
            raise ValueError(f"expected a 2-D uint8 or uint16 image, got {image.dtype} of shape {image.shape}")
        image = np.array(image, dtype=image.dtype.newbyteorder("="), order="C")
    plane.pixels = data_of(image)
    plane.height, plane.width = cnp.PyArray_DIM(image, 0), cnp.PyArray_DIM(image, 1)
    plane.stride = plane.width
    plane.wide = cnp.PyArray_TYPE(image) == cnp.NPY_UINT16
    return image


cdef const void* section(object tables, str name, str dtype, tuple shape, object below=None) except? NULL:
    """A table section, used in place. None in `shape` is any length; indices must be less than `below`."""
    array = tables[name]
    fits = array.ndim == len(shape) and all([want is None or want == got for want, got in zip(shape, array.shape)])
    if not (fits and array.dtype == np.dtype(dtype) and array.flags.c_contiguous and array.flags.aligned):
        raise ValueError(f"section {name} is {array.dtype} {array.shape}, not {np.dtype(dtype)} {shape}")
    if below is not None and array.size and array.max() >= below:
        raise ValueError(f"section {name} holds an index out of range")
    return data_of(array)
