/* Deviance residuals, half of whose sum of squares is minus the log-likelihood of Poisson counts.
 *
 * For a mean u and a count y, r = sqrt(2 (u - y - y ln(u/y))), with the sign of u - y. Near y the
 * logarithm would cancel, so it is written out as in Loader's "Fast and accurate computation of
 * binomial probabilities": ln(u/y) = k ln 2 + 2 atanh(s), where s = (u - 2^k y)/(u + 2^k y).
 */
#ifndef GNLS_DEVIANCE_H
#define GNLS_DEVIANCE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "linalg/kernels/wide.h"

/* An empty bin always has this floor, since its residual sqrt(2u) is infinitely steep at zero. */
#define LEAST_FLOOR 1e-9

/* Return r for a mean that is positive and not subnormal. It has no branch, so it is vectorized. */
INLINED double deviance(double mean, double count) {
    double excess = mean - count, ratio = mean / (count != 0 ? count : mean) * 1.4142135623730951;
    double power, k, s, z, series, half;
    uint64_t bits, exponent;
    memcpy(&bits, &ratio, sizeof bits);
    exponent = bits >> 52 | 0x4330000000000000, bits &= 0x7FF0000000000000;
    memcpy(&power, &bits, sizeof bits);
    memcpy(&k, &exponent, sizeof bits);
    k -= 4503599627370496.0 + 1023;
    s = (mean - power * count) / (mean + power * count), z = s * s;
    series = 1. / 3 + z * (1. / 5 + z * (1. / 7 + z * (1. / 9 + z * (1. / 11 + z * (1. / 13
        + z * (1. / 15 + z * (1. / 17 + z * (1. / 19 + z * (1. / 21)))))))));
    half = k != 0 ? excess - count * (k * 0.6931471805599453 + 2 * s) : excess * s;
    return copysign(sqrt(2 * (half - 2 * count * s * z * series)), excess);
}

/* Fill in the residuals and their slopes, which are zero where any weights are. Below the floor r
 * goes on as a straight line, which is a quadratic penalty on means that are not positive.
 */
WIDE void find_deviances(ptrdiff_t m, const double *restrict means, const double *restrict counts,
                         const double *restrict weights, double floor, double *restrict out,
                         double *restrict slopes) {
    double for_empty = floor > LEAST_FLOOR ? floor : LEAST_FLOOR;
    ptrdiff_t i;
    for (i = 0; i < m; i++) {
        double least = counts[i] != 0 ? floor : for_empty;
        double mean = means[i] < least ? least : means[i], r = deviance(mean, counts[i]);
        slopes[i] = (mean - counts[i]) / (mean * r);
        out[i] = r + (means[i] - mean) * slopes[i];
    }
    for (i = 0; i < m; i++)
        if (weights && weights[i] == 0)
            out[i] = slopes[i] = 0;
        else if (slopes[i] != slopes[i] && counts[i] != 0 && counts[i] == fmax(means[i], floor)) {
            slopes[i] = 1 / sqrt(counts[i]);
            out[i] = (means[i] - counts[i]) * slopes[i];
        }
}

#endif
