/* The gain-table evaluator: command = feedforward + gain * (estimate - reference), all three from a series. */
#ifndef MC_GAINS_H
#define MC_GAINS_H

#include "mc_stream.h"
#include "mc_table.h"

#ifndef MC_HISTORY /* mc_config.h sets it where a latency needs more */
#define MC_HISTORY 16
#endif

typedef struct {
    uint32_t sample_tick;
    uint32_t made_until;     /* the burns before this tick were made under an earlier table */
    uint32_t pieces_reached; /* these two only speed up the search, and are not saved */
    uint32_t samples_reached;
    bool has_sample;
    bool behind;              /* whether the estimate holds a measurement that the cutoff keeps from the sample */
    double sample[MC_STATES]; /* the estimate at the start of the segment, or one that a burn will carry there */
} mc_law;

#define MC_LAW_SAVED MC_SAVED_BYTES(4, MC_STATES)

#endif
