/* Passes over the residuals, in C because Cython cannot give a function an attribute.
 *
 * A sum keeps eight partial sums, which a compiler can hold in vector registers without reordering
 * any addition. So no result depends on where the data lie, or on how wide those registers are.
 */
#ifndef GNLS_SUMS_H
#define GNLS_SUMS_H

#include <math.h>
#include <stddef.h>

/* GCC compiles each pass twice, and the loader picks the one that the processor can run. */
#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 8 && !defined(__clang__)
#define PASS static __attribute__((target_clones("avx2", "default"), optimize("O3"), unused))
#else
#define PASS static inline
#endif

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

PASS double long_inner(ptrdiff_t m, const double *a, const double *b) { SUM_OF(a[i] * b[i]) }

PASS double absolute_sum(ptrdiff_t m, const double *a) { SUM_OF(fabs(a[i])) }

PASS double difference_of_squares(ptrdiff_t m, const double *a, const double *b) {
    SUM_OF((a[i] - b[i]) * (a[i] + b[i]))
}

/* out = (a - b) * factor. `out` may be `a`. */
PASS void scaled_difference(ptrdiff_t m, const double *a, const double *b, double factor,
                            double *out) {
    for (ptrdiff_t i = 0; i < m; i++) out[i] = (a[i] - b[i]) * factor;
}

/* out = base + |a * factor|. `out` may be `base`. */
PASS void add_magnitudes(ptrdiff_t m, const double *base, const double *a, double factor,
                         double *out) {
    for (ptrdiff_t i = 0; i < m; i++) out[i] = base[i] + fabs(a[i] * factor);
}

/* out = a where `marks` is not zero, and else zero. `out` may be `a`. */
PASS void keep_where(ptrdiff_t m, const double *a, const double *marks, double *out) {
    for (ptrdiff_t i = 0; i < m; i++) {
        double value = a[i];
        out[i] = marks[i] != 0 ? value : 0;
    }
}

#undef PASS
#undef SUM_OF
#endif
