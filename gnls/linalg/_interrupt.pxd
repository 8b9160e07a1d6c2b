from cpython.exc cimport PyErr_CheckSignals


cdef inline int allow_interrupt(Py_ssize_t* spent, Py_ssize_t work) except -1 nogil:
    """Look for Ctrl-C once in some 10⁸ operations, since taking the GIL can be slow."""
    spent[0] += work
    if spent[0] > 100_000_000:
        spent[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0
