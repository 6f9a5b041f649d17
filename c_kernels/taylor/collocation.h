/* One step of Gauss collocation, of order 16, over polynomials.
 *
 * The eight stages are the eight lanes. Newton's method finds their constant parts. The terms of each higher degree
 * then solve the same linear system, driven by the lower degrees, so they need one run of the rates and no iteration.
 * No stage lies at an end of the step, so the rates may be singular there. */
#ifndef TAYLOR_COLLOCATION_H
#define TAYLOR_COLLOCATION_H

#include "machine.h"

/* Below this share of its neighbours, a value's size may be no more than their rounding error. */
#define NEGLIGIBLE 1e-6

typedef struct {
    const taylor_flow *flow;
    int states;
    machine rates, slopes;      /* the same program, in the flow's algebra and in its tangent algebra */
    polynomial *stages;         /* the inputs of `rates` */
    polynomial *tangent_stages; /* the inputs of `slopes` */
    octet *inverse;             /* of the linear system, by columns */
    octet *residuals;           /* of a batch of terms, for each state */
    octet *corrections;
    bool *coupled; /* for each pair of states, whether their block of the inverse is not zero */
    int *pivots;
} collocation;

collocation collocation_take(arena *memory, const taylor_flow *flow);

/* Runs the rates at a state's constant part. That also notes their branches there. */
void collocation_probe(const collocation *method, double time, const double *state);

/* The state `step` later, unless Newton's method fails. */
bool collocation_step(const collocation *method, double time, double step, const double *from, double *to);

#endif
