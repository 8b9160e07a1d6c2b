/* Runs the instructions of a tape on one block of points. */
#ifndef GNLS_MACHINE_H
#define GNLS_MACHINE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#include "linalg/kernels/wide.h"

enum Code {
    ADD, SUBTRACT, MULTIPLY, DIVIDE, TIMES, LESS, LESS_EQUAL, EQUAL, NOT_EQUAL, NEGATE, WHERE, SUM,
    UFUNC, IMAGINARY, STORE /* and one more for each later section */
};

typedef void (*Loop)(char **arguments, const ptrdiff_t *count, const ptrdiff_t *steps, void *data);

/* Entry i of the block that begins at point `first` is at[first * moves + i * step]. */
typedef struct {
    double *at;
    int step, moves;
} Operand;

/* The rows of the result that one node fills: those listed, or else those from `first` on. */
typedef struct {
    const ptrdiff_t *rows;
    ptrdiff_t first;
} Piece;

typedef struct {
    int code, count; /* of the operands of a ufunc */
    Operand a, b, c;
    double *out;
    Loop loop;
    void *data;
    Piece piece;
    ptrdiff_t column; /* where it begins in the result */
} Instruction;

/* Where the outputs of one section go. They are (value - y) * weight, and either may be NULL. */
typedef struct {
    int code;
    double *out;
    const double *y, *weights;
} Target;

/* The product is masked, since a compiler does not vectorize a choice between it and zero. */
INLINED double times(double a, double b) {
    double product = a * b;
    uint64_t bits;
    memcpy(&bits, &product, sizeof bits);
    bits &= (a != 0 ? ~(uint64_t)0 : 0) & (b != 0 ? ~(uint64_t)0 : 0);
    memcpy(&product, &bits, sizeof bits);
    return product;
}

/* A loop for each way in which a and b can be vectors, so that each is vectorized. */
#define EACH(EXPRESSION)                                                                    \
    if (step->a.step && step->b.step)                                                       \
        for (i = 0; i < count; i++) { double u = a[i], v = b[i]; out[i] = (EXPRESSION); }   \
    else if (step->a.step) {                                                                \
        double v = *b;                                                                      \
        for (i = 0; i < count; i++) { double u = a[i]; out[i] = (EXPRESSION); }             \
    } else {                                                                                \
        double u = *a;                                                                      \
        for (i = 0; i < count; i++) { double v = b[i]; out[i] = (EXPRESSION); }             \
    }                                                                                       \
    break;

INLINED void store_block(
        const Instruction *step, const Target *target, ptrdiff_t first, ptrdiff_t count,
        double factor, const double *restrict values) {
    const double *y = target->y, *weights = target->weights;
    ptrdiff_t i, row = step->piece.first + first;
    double *restrict out = target->out + step->column;
    if (step->piece.rows) {
        for (i = 0; i < count; i++) {
            row = step->piece.rows[first + i];
            out[row] = times(factor, values[i * step->b.step]) - (y ? y[row] : 0);
            out[row] = weights ? times(out[row], weights[row]) : out[row];
        }
        return;
    }
    out += row;
    if (!step->b.step) {
        double value = times(factor, *values);
        for (i = 0; i < count; i++) out[i] = y ? value - y[row + i] : value;
    } else if (y)
        for (i = 0; i < count; i++) out[i] = values[i] - y[row + i];
    else if (factor != 0 && factor - factor == 0)
        for (i = 0; i < count; i++) out[i] = factor * values[i];
    else
        for (i = 0; i < count; i++) out[i] = times(factor, values[i]);
    if (weights)
        for (i = 0; i < count; i++) out[i] = times(out[i], weights[row + i]);
}

/* The imaginary part of a complex ufunc at a + ib. */
static void imaginary_part(const Instruction *step, const double *a, const double *b,
                           ptrdiff_t count) {
    enum { MOST = 64 };
    double z[MOST][2], w[MOST][2];
    ptrdiff_t steps[2] = {sizeof *z, sizeof *w};
    for (ptrdiff_t first = 0, i; first < count; first += MOST) {
        char *arguments[2] = {(char *)z, (char *)w};
        ptrdiff_t some = count - first < MOST ? count - first : MOST;
        for (i = 0; i < some; i++)
            z[i][0] = a[(first + i) * step->a.step], z[i][1] = b[(first + i) * step->b.step];
        step->loop(arguments, &some, steps, step->data);
        for (i = 0; i < some; i++) step->out[first + i] = w[i][1];
    }
}

static void call_ufunc(const Instruction *step, const double *a, const double *b, const double *c,
                       ptrdiff_t count) {
    char *arguments[4] = {(char *)a, (char *)b, (char *)c, NULL};
    ptrdiff_t size = sizeof(double);
    ptrdiff_t steps[4] = {step->a.step * size, step->b.step * size, step->c.step * size, 0};
    arguments[step->count] = (char *)step->out, steps[step->count] = size;
    step->loop(arguments, &count, steps, step->data);
}

/* Run the instructions from `step` up to `end` on `count` points from `first` on. An instruction
 * never writes to a register that it reads. */
WIDE void run_block(const Instruction *step, const Instruction *end, const Target *target,
                    ptrdiff_t first, ptrdiff_t count) {
    for (ptrdiff_t i; step < end; step++) {
        const double *restrict a = step->a.at + first * step->a.moves;
        const double *restrict b = step->b.at + first * step->b.moves;
        const double *restrict c = step->c.at + first * step->c.moves;
        double *restrict out = step->out;
        switch (step->code) {
        case ADD: EACH(u + v)
        case SUBTRACT: EACH(u - v)
        case MULTIPLY: EACH(u * v)
        case DIVIDE: EACH(u / v)
        case TIMES: EACH(times(u, v))
        case LESS: EACH(u < v ? 1.0 : 0.0)
        case LESS_EQUAL: EACH(u <= v ? 1.0 : 0.0)
        case EQUAL: EACH(u == v ? 1.0 : 0.0)
        case NOT_EQUAL: EACH(u != v ? 1.0 : 0.0)
        case NEGATE:
            for (i = 0; i < count; i++) out[i] = -a[i];
            break;
        case WHERE:
            for (i = 0; i < count; i++)
                out[i] = a[i * step->a.step] != 0 ? b[i * step->b.step] : c[i * step->c.step];
            break;
        case SUM: {
            double total = 0;
            for (i = 0; i < count; i++) total += a[i];
            *out = first ? *out + total : total;
            break;
        }
        case UFUNC: call_ufunc(step, a, b, c, count); break;
        case IMAGINARY: imaginary_part(step, a, b, count); break;
        default:
            if (step->code == target->code) store_block(step, target, first, count, *a, b);
        }
    }
}

#undef EACH
#endif
