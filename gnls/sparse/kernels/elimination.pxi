"""Where a Cholesky factor has entries, worked out from the pattern of the matrix alone.

The parent of column j in the *elimination tree* is the first row below the diagonal in column j of
L. Row i of L is the union of the paths up that tree to i, from the entries in row i of the matrix.
Patterns are CSR with both triangles, and `order[j]` is the variable that is eliminated j-th.
"""

import numpy as np


cdef Py_ssize_t[::1] filled(Py_ssize_t n, Py_ssize_t value):
    return np.full(n, value, dtype=np.intp)


cdef Py_ssize_t[::1] inverse(const Py_ssize_t[::1] order):
    cdef Py_ssize_t[::1] place = filled(order.shape[0], 0)
    cdef Py_ssize_t j
    for j in range(order.shape[0]):
        place[order[j]] = j
    return place


def elimination_tree(const int[::1] indptr, const int[::1] indices, const Py_ssize_t[::1] order):
    """Return an order with the same fill in which subtrees are contiguous, and its parents.

    The roots have parent n. An order that is already of that kind is returned as it is.
    """
    cdef Py_ssize_t n = order.shape[0], i, j, p, above
    cdef Py_ssize_t[::1] place = inverse(order), parent = filled(n, n), shortcut = filled(n, n)
    cdef Py_ssize_t[::1] size = filled(n + 1, 1), label = filled(n + 1, n), end = filled(n + 1, n)
    cdef Py_ssize_t[::1] new_order = filled(n, 0), new_parent = filled(n, 0)
    with nogil:
        for i in range(n):
            for p in range(indptr[order[i]], indptr[order[i] + 1]):
                j = place[indices[p]]
                while j < i:
                    above, shortcut[j] = shortcut[j], i
                    if above == n:
                        parent[j] = i
                    j = above
        for j in range(n):
            size[parent[j]] += size[j]
        # Each subtree takes the highest labels that its parent has not yet handed out.
        for j in range(n - 1, -1, -1):
            label[j] = end[parent[j]] - 1
            end[j] = label[j]
            end[parent[j]] -= size[j]
            new_order[label[j]], new_parent[label[j]] = order[j], label[parent[j]]
    return np.asarray(new_order), np.asarray(new_parent)


def column_counts(const int[::1] indptr, const int[::1] indices, const Py_ssize_t[::1] order,
                  const Py_ssize_t[::1] parent):
    """Count the entries in each column of L, in time that does not depend on their number.

    This is the method of Gilbert, Ng and Peyton. Each row adds one where a path of it starts, and
    takes one off where two of its paths meet and above its end. A count is the sum over a subtree.
    """
    cdef Py_ssize_t n = order.shape[0], i, j, p, meeting
    cdef Py_ssize_t[::1] place = inverse(order), counts = filled(n + 1, 0), last = filled(n, -1)
    cdef Py_ssize_t[::1] top = np.arange(n + 1, dtype=np.intp)
    with nogil:
        for j in range(n):
            for p in range(indptr[order[j]], indptr[order[j] + 1]):
                i = place[indices[p]]
                if i < j:
                    continue
                counts[j] += 1
                meeting, last[i] = last[i], j
                if meeting >= 0:
                    while top[meeting] != meeting:
                        top[meeting] = top[top[meeting]]
                        meeting = top[meeting]
                    counts[meeting] -= 1
            counts[parent[j]] -= 1
            top[j] = parent[j]
        for j in range(n):
            counts[parent[j]] += counts[j]
    return np.asarray(counts[:n])


def place_entries(const int[::1] indptr, const int[::1] indices, const int[::1] entry,
                  const Py_ssize_t[::1] parent, panels):
    """Fill in `panels.rows`, and return where in the panels each entry of the triangle belongs.

    `entry` numbers the entries of the pattern, with one number for each mirrored pair.
    """
    cdef const Py_ssize_t[::1] order = panels.order, first = panels.first, owner = panels.owner
    cdef const Py_ssize_t[::1] row_start = panels.row_start, value_start = panels.value_start
    cdef int[::1] rows = panels.rows
    cdef Py_ssize_t[::1] place = inverse(order)
    cdef Py_ssize_t n = order.shape[0], i, j, p, s
    cdef Py_ssize_t[::1] found = filled(first.shape[0], 0)
    cdef Py_ssize_t[::1] destination = filled((entry.shape[0] + n) // 2, 0)
    with nogil:
        for i in range(n):
            rows[row_start[owner[i]] + found[owner[i]]] = i
            found[owner[i]] += 1
            for p in range(indptr[order[i]], indptr[order[i] + 1]):
                j = place[indices[p]]
                if j > i:
                    continue
                s = owner[j]
                while rows[row_start[s] + found[s] - 1] != i:
                    rows[row_start[s] + found[s]] = i
                    found[s] += 1
                    s = owner[parent[first[s + 1] - 1]]
                s = owner[j]
                destination[entry[p]] = (value_start[s] + found[s] - 1
                                         + (j - first[s]) * (row_start[s + 1] - row_start[s]))
    return np.asarray(destination)
