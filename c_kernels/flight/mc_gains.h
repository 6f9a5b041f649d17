/* The gain-table evaluator: command = feedforward + gain * (estimate - reference), all three from a series. */
#ifndef MC_GAINS_H
#define MC_GAINS_H

#include "mc_table.h"

typedef struct {
    double sample[MC_STATES]; /* the estimate at the start of the segment */
    uint32_t sample_tick;
    bool has_sample;
} mc_law;

#endif
