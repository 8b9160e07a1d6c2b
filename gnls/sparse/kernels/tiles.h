/* The inner loop of the Schur complement, on the pairs and tiles that `schur.pxi` describes. */
#ifndef GNLS_TILES_H
#define GNLS_TILES_H

#include <stddef.h>

#include "linalg/kernels/wide.h"

/* What three columns of a block hold in two rows. Each is there twice, to be as long as a tile. */
typedef struct {
    double a[4], b[4], c[4];
} Pair;

static inline ptrdiff_t tile_start(ptrdiff_t row, ptrdiff_t column) {
    return 4 * (row * (row + 1) / 2 + column);
}

/* Add a a^T + b b^T + c c^T over the pairs with these rising numbers, and set those to zero. */
WIDE void add_products(double *__restrict tiles, Pair *__restrict pairs, const int *numbers,
                       ptrdiff_t count) {
    for (ptrdiff_t i = count - 1; i >= 0; i--) {
        Pair *p = pairs + numbers[i];
        double a[4], b[4], c[4], *row = tiles + tile_start(numbers[i], 0);
        for (int k = 0; k < 4; k++) a[k] = p->a[k / 2], b[k] = p->b[k / 2], c[k] = p->c[k / 2];
        for (ptrdiff_t j = 0; j <= i; j++) {
            const Pair *q = pairs + numbers[j];
            double *tile = row + 4 * (ptrdiff_t)numbers[j];
#pragma GCC unroll 1 /* unrolled, it is not done in vectors */
            for (int k = 0; k < 4; k++)
                tile[k] += a[k] * q->a[k] + b[k] * q->b[k] + c[k] * q->c[k];
        }
        for (int k = 0; k < 4; k++) p->a[k] = p->b[k] = p->c[k] = 0;
    }
}

#endif
