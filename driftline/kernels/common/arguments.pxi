# Python values to C arrays. Messages are built in ../arrays.py, off the fast path.

cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_Check
from libc.math cimport INFINITY, NAN, exp2, isnan
from libc.string cimport memcpy

import numpy as np

from driftline.kernels import arrays, records

cnp.import_array()


cdef extern from "common/real.h" nogil:
    bint dl_usable(double a)
    bint dl_all_usable(const double *a, int n)


cdef inline double *data(cnp.ndarray array) noexcept:
    return <double *>cnp.PyArray_DATA(array)


cdef inline double *data_or_null(object array) noexcept:
    return NULL if array is None else data(<cnp.ndarray>array)


cdef inline cnp.ndarray zeros(cnp.npy_intp size):
    return cnp.PyArray_ZEROS(1, &size, cnp.NPY_DOUBLE, 0)


cdef inline bint copy_floats(object value, int size, double *out) noexcept:
    """Copy a float64 vector, or a list or tuple of floats; False for anything else."""
    cdef int i
    cdef char *start
    cdef cnp.npy_intp stride
    cdef cnp.ndarray array
    if type(value) is cnp.ndarray:
        array = <cnp.ndarray>value
        if (cnp.PyArray_TYPE(array) != cnp.NPY_DOUBLE or cnp.PyArray_NDIM(array) != 1
                or cnp.PyArray_DIM(array, 0) != size or not cnp.PyArray_ISBEHAVED_RO(array)):
            return False
        start, stride = <char *>cnp.PyArray_DATA(array), cnp.PyArray_STRIDE(array, 0)
        for i in range(size):
            out[i] = (<double *>(start + i * stride))[0]
        return True
    if type(value) is list or type(value) is tuple:
        if len(value) != size:
            return False
        for i in range(size):
            item = (<list>value)[i] if type(value) is list else (<tuple>value)[i]
            if not PyFloat_Check(item):
                return False
            out[i] = PyFloat_AS_DOUBLE(item)
        return True
    if size == 1 and PyFloat_Check(value):
        out[0] = PyFloat_AS_DOUBLE(value)
        return True
    return False


cdef inline int read_vector(str name, object value, int size, double *out, bint gaps) except -1:
    """With `gaps`, NaN and None mark missing entries."""
    cdef int i
    cdef bint valid = copy_floats(value, size, out)
    if valid:
        for i in range(size):
            valid &= dl_usable(out[i]) or (gaps and isnan(out[i]))
    if not valid:
        array = arrays.vector(name, value, size, gaps=gaps)
        memcpy(out, data(array), size * sizeof(double))
    return 0


cdef inline double read_number(str name, object value) except? -1:
    if PyFloat_Check(value) and dl_usable(PyFloat_AS_DOUBLE(value)):
        return PyFloat_AS_DOUBLE(value)
    return arrays.number(name, value)
