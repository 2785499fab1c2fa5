# An estimator is two objects. Its kernel has the public per-sample methods and nothing else; its
# state names everything that the rest of Driftline may read or write.

cdef int refuse_uninitialised(object instance) except -1:
    raise TypeError(f"{type(instance).__name__}.__init__() has not been called")


cdef class State:
    """One flat array, and scratch space."""

    cdef readonly cnp.ndarray array
    cdef cnp.ndarray work

    cdef inline double *start(self) except NULL:
        if self.array is None:
            refuse_uninitialised(self)
        return data(self.array)

    cdef cnp.ndarray view(self, const double *first, Py_ssize_t size):
        cdef Py_ssize_t offset = first - data(self.array)
        return self.array[offset:offset + size]


cdef class Stateful:
    cdef State state

    cdef inline int require_state(self) except -1:
        if self.state is None:
            refuse_uninitialised(self)
        return 0

    @property
    def _core(self):
        self.require_state()
        return self.state


def state_of(Stateful kernel not None):
    kernel.require_state()
    return kernel.state
