#include "polynomial.h"

#include <string.h>

void *arena_take(arena *memory, size_t count, size_t size) {
    const size_t start = memory->used;
    memory->used += (count * size + sizeof(octet) - 1) / sizeof(octet) * sizeof(octet);
    return memory->base ? memory->base + (-(uintptr_t)memory->base % sizeof(octet)) + start : NULL;
}

size_t arena_size(const arena *memory) {
    return memory->used + sizeof(octet); /* with room to align the base */
}

polynomial *polynomials_take(arena *memory, const taylor_algebra *tables, int count, int degree) {
    polynomial *taken = arena_take(memory, count, sizeof(polynomial));
    for (int index = 0; index < count; index++) {
        octet *terms = arena_take(memory, terms_to(tables, degree), sizeof(octet));
        if (taken) {
            taken[index] = (polynomial){terms, 0};
        }
    }
    return taken;
}

int row_degree(const taylor_algebra *tables, const double *row) {
    int term = terms_to(tables, tables->order) - 1, degree = tables->order;
    while (term > 0 && row[term] == 0.0) {
        term--;
    }
    while (tables->starts[degree] > term) {
        degree--;
    }
    return degree;
}

void polynomial_spread(const taylor_algebra *tables, polynomial *out, const double *row) {
    out->degree = row_degree(tables, row);
    for (int term = 0; term < terms_to(tables, out->degree); term++) {
        out->terms[term] = row[term] - (octet){0};
    }
}

void polynomial_load(const taylor_algebra *tables, polynomial *out, const double *rows, size_t stride, int count) {
    polynomial_spread(tables, out, rows + (count - 1) * stride);
    for (int lane = 0; lane < count - 1; lane++) {
        polynomial_extend(tables, out, row_degree(tables, rows + lane * stride));
        for (int term = 0; term < terms_to(tables, out->degree); term++) {
            out->terms[term][lane] = rows[lane * stride + term];
        }
    }
}

void polynomial_store(const taylor_algebra *tables, const polynomial *from, double *rows, size_t stride, int count) {
    const int stored = terms_to(tables, from->degree), all = terms_to(tables, tables->order);
    for (int lane = 0; lane < count; lane++) {
        for (int term = 0; term < all; term++) {
            rows[lane * stride + term] = term < stored ? from->terms[term][lane] : 0.0;
        }
    }
}

void polynomial_extend(const taylor_algebra *tables, polynomial *out, int degree) {
    if (degree > out->degree) {
        const int stored = terms_to(tables, out->degree);
        memset(out->terms + stored, 0, (terms_to(tables, degree) - stored) * sizeof(octet));
        out->degree = degree;
    }
}

/* The terms of one degree in one polynomial, with a weight. */
typedef struct {
    const octet *high; /* of degree p, from one factor */
    const octet *low;  /* of degree q, from the other */
    double weight;
} pairing;

/* The long part streams by once, skipping its zeros, while the short one stays in the cache. */
static void scatter(octet *out, const int32_t *table, int rows, int columns, pairing one) {
    for (int row = 0; row < rows; row++, table += columns) {
        if (!is_zero(&one.high[row])) {
            const octet factor = one.weight * one.high[row];
            for (int column = 0; column < columns; column++) {
                out[table[column]] += factor * one.low[column];
            }
        }
    }
}

/* a[p] b[q] and b[p] a[q] land on the same terms, so together they need half the stores. */
static void scatter_both(octet *out, const int32_t *table, int rows, int columns, pairing one, pairing other) {
    for (int row = 0; row < rows; row++, table += columns) {
        if (!is_zero(&one.high[row]) || !is_zero(&other.high[row])) {
            const octet factor = one.weight * one.high[row], other_factor = other.weight * other.high[row];
            for (int column = 0; column < columns; column++) {
                octet *sum = &out[table[column]];
                *sum = *sum + factor * one.low[column] + other_factor * other.low[column];
            }
        }
    }
}

void polynomial_convolve(const taylor_algebra *tables, polynomial *out, int d, const polynomial *a, const polynomial *b,
                         int first, double base, double slope) {
    const int32_t *starts = tables->starts;
    const int lowest = most(first, d - b->degree), highest = least(d, a->degree);
    for (int q = 0, p = d; q <= p; q++, p--) {
        const bool with_p = lowest <= p && p <= highest, with_q = lowest <= q && q <= highest && q < p;
        const int32_t *table = tables->products + tables->tables[p * (tables->order + 1) + q];
        const int rows = starts[p + 1] - starts[p], columns = starts[q + 1] - starts[q];
        pairing found[2];
        int count = 0;
        if (with_p) {
            found[count++] = (pairing){a->terms + starts[p], b->terms + starts[q], base + slope * p};
        }
        if (with_q) {
            found[count++] = (pairing){b->terms + starts[p], a->terms + starts[q], base + slope * q};
        }
        if (count == 2) {
            scatter_both(out->terms, table, rows, columns, found[0], found[1]);
        } else if (count == 1) {
            scatter(out->terms, table, rows, columns, found[0]);
        }
    }
}

void polynomial_add_product(const ring *in, polynomial *out, const polynomial *a, const polynomial *b) {
    const int degree = least(in->order, a->degree + b->degree);
    for (int d = 0; d <= degree; d++) {
        polynomial_extend(in->tables, out, d);
        polynomial_convolve(in->tables, out, d, a, b, 0, 1.0, 0.0);
    }
}
