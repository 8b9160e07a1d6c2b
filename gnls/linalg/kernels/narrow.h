/* J^T J for a tall J with few columns, which BLAS takes longer to pack than to multiply. */
#ifndef GNLS_NARROW_H
#define GNLS_NARROW_H

#include <stddef.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(GNLS_PORTABLE)

/* BLAS is the quicker from about 60 columns. A band of rows is kept in cache for all its tiles. */
enum { MOST_COLUMNS = 48, BAND = 2048, TILE = 3, LANES = 4 };
typedef double Lanes __attribute__((vector_size(LANES * sizeof(double)), aligned(8), may_alias));

/* Add the products of columns i to i + 2 with j to j + 2, over `rows` rows, to those in `gram`. */
static __attribute__((target("avx,fma"))) void add_tile(ptrdiff_t rows, ptrdiff_t m, ptrdiff_t n,
                                                        const double *J, ptrdiff_t i, ptrdiff_t j,
                                                        double *gram) {
    const double *a[TILE], *b[TILE];
    Lanes sums[TILE][TILE] = {{{0}}};
    ptrdiff_t whole = rows - rows % LANES;
    for (int p = 0; p < TILE; p++) { /* a tile that overhangs J repeats its last column */
        a[p] = J + m * (i + p < n ? i + p : n - 1);
        b[p] = J + m * (j + p < n ? j + p : n - 1);
    }
    for (ptrdiff_t k = 0; k < whole; k += LANES)
        _Pragma("GCC unroll 9") for (int t = 0; t < TILE * TILE; t++) {
            int p = t / TILE, q = t % TILE;
            sums[p][q] += *(const Lanes *)(a[p] + k) * *(const Lanes *)(b[q] + k);
        }
    for (int p = 0; p < TILE && i + p < n; p++)
        for (int q = 0; q < TILE && j + q <= i + p; q++) {
            double sum = (sums[p][q][0] + sums[p][q][2]) + (sums[p][q][1] + sums[p][q][3]);
            for (ptrdiff_t k = whole; k < rows; k++) sum += a[p][k] * b[q][k];
            gram[(j + q) * n + i + p] = gram[(i + p) * n + j + q] += sum;
        }
}

/* Fill `gram` for a J that is stored by columns, or return 0 to leave the work to BLAS. */
static int multiply_narrow(ptrdiff_t m, ptrdiff_t n, const double *J, double *gram) {
    if (n > MOST_COLUMNS || !__builtin_cpu_supports("fma")) return 0;
    memset(gram, 0, n * n * sizeof(double));
    for (ptrdiff_t first = 0; first < m; first += BAND)
        for (ptrdiff_t i = 0; i < n; i += TILE)
            for (ptrdiff_t j = 0; j <= i; j += TILE)
                add_tile(m - first < BAND ? m - first : BAND, m, n, J + first, i, j, gram);
    return 1;
}

#else
#define multiply_narrow(m, n, J, gram) 0
#endif
#endif
