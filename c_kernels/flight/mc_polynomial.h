/* The polynomial evaluator. At each update a map gives the costate. The state and costate equations then carry both
 * forward, and the command is the control that minimises the Hamiltonian at the middle of each tick. */
#ifndef MC_POLYNOMIAL_H
#define MC_POLYNOMIAL_H

#include "mc_table.h"

typedef struct {
    double extremal[2 * MC_STATES]; /* the planned state, and then its costate */
    double at;                      /* when they hold, in ticks */
    bool started;
} mc_law;

#endif
