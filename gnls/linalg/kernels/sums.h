/* Passes over the residuals, in C because Cython cannot give a function an attribute.
 *
 * A sum keeps eight partial sums, which a compiler can hold in vector registers without reordering
 * any addition. So no result depends on where the data lie, or on how wide those registers are.
 */
#ifndef GNLS_SUMS_H
#define GNLS_SUMS_H

#include <math.h>
#include <stddef.h>

#include "wide.h"

/* The body of a function that sums TERM, an expression in i, for i below m. */
#define SUM_OF(TERM)                                                                \
    double s[8] = {0}, rest = 0;                                                    \
    ptrdiff_t first, i, k;                                                          \
    for (first = 0; first + 8 <= m; first += 8)                                     \
        for (k = 0; k < 8; k++) {                                                   \
            i = first + k;                                                          \
            s[k] += (TERM);                                                         \
        }                                                                           \
    for (i = first; i < m; i++) rest += (TERM);                                     \
    return ((s[0] + s[4]) + (s[2] + s[6])) + ((s[1] + s[5]) + (s[3] + s[7])) + rest;

INLINED double inner_product(ptrdiff_t m, const double *a, const double *b) { SUM_OF(a[i] * b[i]) }

WIDE double long_inner(ptrdiff_t m, const double *a, const double *b) {
    return inner_product(m, a, b);
}

/* The products of v with n columns that follow each other. In one call, they overlap in time. */
WIDE void inner_products(ptrdiff_t m, ptrdiff_t n, const double *columns, const double *v,
                         double *out) {
    for (ptrdiff_t j = 0; j < n; j++) out[j] = inner_product(m, columns + j * m, v);
}

WIDE double absolute_sum(ptrdiff_t m, const double *a) { SUM_OF(fabs(a[i])) }

WIDE double difference_of_squares(ptrdiff_t m, const double *a, const double *b) {
    SUM_OF((a[i] - b[i]) * (a[i] + b[i]))
}

/* out = (a - b) * factor. `out` may be `a`. */
WIDE void scaled_difference(ptrdiff_t m, const double *a, const double *b, double factor,
                            double *out) {
    for (ptrdiff_t i = 0; i < m; i++) out[i] = (a[i] - b[i]) * factor;
}

WIDE void rescale(ptrdiff_t m, double *a, double factor) {
    for (ptrdiff_t i = 0; i < m; i++) a[i] *= factor;
}

/* out -= a * factor. */
WIDE void subtract_multiple(ptrdiff_t m, const double *restrict a, double factor,
                            double *restrict out) {
    for (ptrdiff_t i = 0; i < m; i++) out[i] -= a[i] * factor;
}

/* out = base + |a * factor|. `out` may be `base`. */
WIDE void add_magnitudes(ptrdiff_t m, const double *base, const double *a, double factor,
                         double *out) {
    for (ptrdiff_t i = 0; i < m; i++) out[i] = base[i] + fabs(a[i] * factor);
}

/* out = a where `marks` is not zero, and else zero. `out` may be `a`. */
WIDE void keep_where(ptrdiff_t m, const double *a, const double *marks, double *out) {
    for (ptrdiff_t i = 0; i < m; i++) {
        double value = a[i];
        out[i] = marks[i] != 0 ? value : 0;
    }
}

#undef SUM_OF
#endif
