/* Truncated Taylor polynomials in many variables.
 *
 * A polynomial is a row of coefficients in graded order. Nothing here allocates or keeps state: the caller owns the
 * tables and the workspace. A function that takes a workspace returns the bytes that it needs, and does nothing else
 * if the workspace is NULL. */
#ifndef TAYLOR_H
#define TAYLOR_H

#include <stddef.h>
#include <stdint.h>

typedef struct {
    int32_t variables;
    int32_t order;
    const int32_t *starts;      /* the first term of each degree, up to order + 1 */
    const int32_t *parent;      /* each term without its last variable */
    const int32_t *last;        /* each term's last variable */
    const int32_t *first_child; /* each term times its last variable; the later variables follow it */
    const int32_t *products;    /* for degrees p >= q >= 0, the term that each pair of terms multiplies to */
    const int32_t *tables;      /* where those of p and q start in `products`, at p * (order + 1) + q */
} taylor_algebra;

/* clang-format off */
typedef enum {
    TAYLOR_CONST, TAYLOR_INPUT, TAYLOR_ADD, TAYLOR_SUB, TAYLOR_MUL, TAYLOR_DIV, TAYLOR_NEG,
    TAYLOR_SQRT, TAYLOR_POWER, TAYLOR_POW, TAYLOR_EXP, TAYLOR_EXPM1, TAYLOR_LOG, TAYLOR_LOG1P, TAYLOR_ERF,
    TAYLOR_SIN, TAYLOR_COS, TAYLOR_TAN, TAYLOR_ASIN, TAYLOR_ACOS, TAYLOR_ATAN, TAYLOR_ATAN2,
    TAYLOR_SINH, TAYLOR_COSH, TAYLOR_TANH, TAYLOR_ASINH, TAYLOR_ACOSH, TAYLOR_ATANH,
    TAYLOR_ABS, TAYLOR_SIGN, TAYLOR_MIN, TAYLOR_MAX, TAYLOR_LT, TAYLOR_LE, TAYLOR_WHEN /* these branch */
} taylor_op;
/* clang-format on */

typedef struct {
    taylor_op op;
    int32_t left; /* earlier instructions; for an input, `left` is its place among all the inputs */
    int32_t right;
    int32_t slot; /* where the result is kept, which is not where an operand is */
    double number;
} taylor_instruction;

typedef struct {
    int32_t inputs;
    int32_t outputs;
    int32_t slots;
    int32_t length;
    const taylor_instruction *instructions;
    const int32_t *results; /* the instruction that gives each output */
} taylor_program;

typedef enum { TAYLOR_ARRIVED, TAYLOR_SINGULAR, TAYLOR_TOO_MANY_STEPS, TAYLOR_SWITCHED } taylor_outcome;

typedef struct {
    const taylor_algebra *algebra;
    const taylor_algebra *tangent; /* of order 1, with a variable for each state */
    const taylor_program *rates;   /* its inputs are the time, the states and then the parameters */
    const double *parameters;
    const double *nodes;       /* of the Gauss method with eight stages: c */
    const double *integration; /* its matrix A, by columns */
    const double *closing;     /* the weights that take the stages' increments to the step's, b / A */
    double tolerance;
    int32_t smooth; /* whether the rates are known to be smooth, however their branches switch */
    double end;
    double *state; /* this and the rest move on with the flow */
    double time;
    double step; /* the length to try next */
    int32_t steps_left;
    taylor_outcome outcome;
} taylor_flow;

/* The program's outputs for each of `cases` sets of inputs. Both are indexed by case, polynomial and term. */
size_t taylor_run(const taylor_algebra *algebra, const taylor_program *program, int32_t cases, const double *inputs,
                  double *outputs, void *workspace);

/* Each of `rows` polynomials of the outer algebra, with a polynomial of the inner one in place of each variable. */
size_t taylor_compose(const taylor_algebra *outer, int32_t rows, const double *polynomials, const taylor_algebra *inner,
                      const double *arguments, double *results, void *workspace);

/* The value of each of `rows` polynomials at each of `count` points, indexed by point and polynomial. */
size_t taylor_evaluate(const taylor_algebra *algebra, int32_t rows, const double *polynomials, int64_t count,
                       const double *points, double *values, void *workspace);

/* Integrates from `time` to `end`, which may be earlier. */
size_t taylor_integrate(taylor_flow *flow, void *workspace);

#endif
