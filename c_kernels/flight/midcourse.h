/* The flight module. It uses no heap, recursion, I/O or mutable global: all its state is in the caller's mc_flight. */
#ifndef MIDCOURSE_H
#define MIDCOURSE_H

#ifdef __cplusplus
extern "C" {
#endif

#include "mc_filter.h"
#include "mc_law.h"

/* The fields are private. The struct holds no pointer into itself, so it can be copied. */
typedef struct {
    mc_table table;
    mc_filter filter;
    mc_law law;
    double held[MC_CONTROLS]; /* the continuous control in force */
    uint32_t next_tick;       /* the earliest tick that may come */
    uint32_t due;             /* when the law must next be asked */
} mc_flight;

/* Validates the table and starts a flight at tick 0. The table must be 8-byte aligned, and outlive its use. */
mc_status mc_init(mc_flight *flight, const void *table, size_t size);

/* Takes this tick's measurements and gives its command. Call it once for each tick; idle ones may be skipped. */
mc_status mc_step(mc_flight *flight, const mc_input *input, mc_command *command);

/* How many ticks after the last one are idle: with no measurement, they bring no impulse and no change of control. */
uint32_t mc_idle_ticks(const mc_flight *flight);

/* The estimate at `tick`, which is the last tick or an idle one after it. It changes nothing. */
mc_status mc_estimate(const mc_flight *flight, uint32_t tick, mc_belief *belief);

/* Checks a new table, in a time that grows with its size. It touches no flight, so it can run in the background. */
mc_status mc_validate(mc_table *candidate, const void *table, size_t size);

/* Switches to a validated table between two ticks, and keeps the filter's state. On refusal the old table stays. */
mc_status mc_activate(mc_flight *flight, const mc_table *candidate);

#ifdef __cplusplus
}
#endif

#endif
