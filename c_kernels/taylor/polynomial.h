/* Eight polynomials side by side, so that one look-up in the product table serves a whole vector instruction. */
#ifndef TAYLOR_POLYNOMIAL_H
#define TAYLOR_POLYNOMIAL_H

#include "taylor.h"

#include <stdbool.h>

#define WIDTH 8
#define EACH_LANE(lane) for (int lane = 0; lane < WIDTH; lane++)

/* Never passed by value, because the calling convention for that depends on the processor. */
typedef double octet __attribute__((vector_size(WIDTH * sizeof(double))));

typedef struct {
    octet *terms;
    int degree; /* terms beyond it are zero, and are neither stored nor read */
} polynomial;

typedef struct {
    const taylor_algebra *tables;
    int order; /* where results are cut, at most the tables' order */
} ring;

/* Hands out a workspace piece by piece, or only measures it if `base` is NULL. */
typedef struct {
    char *base;
    size_t used;
} arena;

static inline int least(int a, int b) {
    return a < b ? a : b;
}

static inline int most(int a, int b) {
    return a < b ? b : a;
}

static inline int terms_to(const taylor_algebra *tables, int degree) {
    return tables->starts[degree + 1];
}

static inline bool is_zero(const octet *value) {
    EACH_LANE(lane) {
        if ((*value)[lane] != 0.0) {
            return false;
        }
    }
    return true;
}

void *arena_take(arena *memory, size_t count, size_t size);
size_t arena_size(const arena *memory);

/* `count` polynomials, each with room up to `degree`. NULL while measuring. */
polynomial *polynomials_take(arena *memory, const taylor_algebra *tables, int count, int degree);

/* The highest degree that is not zero in a row of coefficients. */
int row_degree(const taylor_algebra *tables, const double *row);

/* Puts a row of coefficients in every lane. */
void polynomial_spread(const taylor_algebra *tables, polynomial *out, const double *row);

/* Puts `count` rows, `stride` apart, in the lanes. The last row fills the lanes that are left. */
void polynomial_load(const taylor_algebra *tables, polynomial *out, const double *rows, size_t stride, int count);
void polynomial_store(const taylor_algebra *tables, const polynomial *from, double *rows, size_t stride, int count);

/* Raises the degree to at least `degree`, with zeros. */
void polynomial_extend(const taylor_algebra *tables, polynomial *out, int degree);

/* Adds to the part of degree d the sum of (base + slope * k) a[k] b[d - k] over k >= first, where a[k] is the part
 * of degree k. With first > 0, `b` may be `out`: every function is such a recurrence, at the cost of one product. */
void polynomial_convolve(const taylor_algebra *tables, polynomial *out, int d, const polynomial *a, const polynomial *b,
                         int first, double base, double slope);

/* out += a * b */
void polynomial_add_product(const ring *in, polynomial *out, const polynomial *a, const polynomial *b);

#endif
