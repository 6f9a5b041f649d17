/* Polynomials with other polynomials, or numbers, in place of their variables. */
#include "polynomial.h"

typedef struct {
    const taylor_algebra *outer, *inner;
    polynomial *rows; /* being composed, one in each lane */
    polynomial *arguments;
    polynomial *sums; /* one for each depth of Horner's rule */
    int lift;         /* how much an argument raises a degree at least: 1 unless one has a constant part */
} composition;

/* Horner's rule over the terms that start with `term`. The deeper it goes, the lower the order that still matters. */
static void horner(const composition *work, int term, int depth) {
    const ring in = {work->inner, work->inner->order - depth * work->lift};
    polynomial *sum = &work->sums[depth], *below = sum + 1;
    sum->terms[0] = work->rows->terms[term];
    sum->degree = 0;
    if (depth == work->rows->degree || in.order < work->lift) {
        return;
    }
    int child = work->outer->first_child[term];
    for (int variable = work->outer->last[term]; variable < work->outer->variables; variable++, child++) {
        horner(work, child, depth + 1);
        if (below->degree > 0 || !is_zero(below->terms)) {
            polynomial_add_product(&in, sum, &work->arguments[variable], below);
        }
    }
}

size_t taylor_compose(const taylor_algebra *outer, int32_t rows, const double *polynomials, const taylor_algebra *inner,
                      const double *arguments, double *results, void *workspace) {
    arena memory = {workspace, 0};
    composition work = {.outer = outer, .inner = inner, .lift = 1};
    work.rows = polynomials_take(&memory, outer, 1, outer->order);
    work.arguments = polynomials_take(&memory, inner, outer->variables, inner->order);
    work.sums = polynomials_take(&memory, inner, outer->order + 1, inner->order);
    const size_t outer_terms = terms_to(outer, outer->order), inner_terms = terms_to(inner, inner->order);
    for (int variable = 0; workspace && variable < outer->variables; variable++) {
        polynomial_spread(inner, &work.arguments[variable], arguments + variable * inner_terms);
        work.lift &= arguments[variable * inner_terms] == 0.0;
    }
    for (int first = 0; workspace && first < rows; first += WIDTH) {
        const int count = least(WIDTH, rows - first);
        polynomial_load(outer, work.rows, polynomials + first * outer_terms, outer_terms, count);
        horner(&work, 0, 0);
        polynomial_store(inner, work.sums, results + first * inner_terms, inner_terms, count);
    }
    return arena_size(&memory);
}

size_t taylor_evaluate(const taylor_algebra *algebra, int32_t rows, const double *polynomials, int64_t count,
                       const double *points, double *values, void *workspace) {
    arena memory = {workspace, 0};
    const int terms = terms_to(algebra, algebra->order);
    octet *monomials = arena_take(&memory, terms, sizeof(octet));
    octet *point = arena_take(&memory, algebra->variables, sizeof(octet));
    for (int64_t first = 0; workspace && first < count; first += WIDTH) {
        const int filled = count - first < WIDTH ? (int)(count - first) : WIDTH;
        for (int variable = 0; variable < algebra->variables; variable++) {
            EACH_LANE(lane) {
                point[variable][lane] = points[(first + least(lane, filled - 1)) * algebra->variables + variable];
            }
        }
        monomials[0] = 1.0 - (octet){0};
        for (int term = 1; term < terms; term++) {
            monomials[term] = monomials[algebra->parent[term]] * point[algebra->last[term]];
        }
        for (int row = 0; row < rows; row++) {
            octet sum = {0};
            for (int term = terms - 1; term >= 0; term--) { /* the small terms first */
                sum += polynomials[(size_t)row * terms + term] * monomials[term];
            }
            for (int lane = 0; lane < filled; lane++) {
                values[(first + lane) * rows + row] = sum[lane];
            }
        }
    }
    return arena_size(&memory);
}
