/* WIDE marks a function that gains from wide registers. GCC compiles it twice, and the loader picks
 * the one that the processor can run. Neither fuses a product with a sum, so both round alike.
 * INLINED marks a part of such a function.
 */
#ifndef GNLS_WIDE_H
#define GNLS_WIDE_H

#include <math.h> /* for __GLIBC__ */

#if defined(__x86_64__) && defined(__GLIBC__) && __GNUC__ >= 8 && !defined(__clang__) && \
    !defined(GNLS_PORTABLE)
#define WIDE static __attribute__((target_clones("avx2", "default"), optimize("O3"), unused))
#define INLINED static inline __attribute__((always_inline))
#else
#define WIDE static inline
#define INLINED static inline
#endif

#endif
