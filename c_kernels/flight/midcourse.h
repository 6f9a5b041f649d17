/* The flight module. It uses no heap, recursion, I/O or mutable global: all its state is in the caller's mc_flight. */
#ifndef MIDCOURSE_H
#define MIDCOURSE_H

#ifdef __cplusplus
extern "C" {
#endif

#include "mc_law.h"

/* The fields are private. The struct holds no pointer into itself, so it can be copied. */
typedef struct {
    mc_scrub scrub;
    uint32_t next_tick; /* the earliest tick that may come */
    uint32_t due;       /* when the law must next be asked */
    mc_status pending;  /* raised between two ticks, for the next one to report */
    bool revised;       /* whether the estimate was replaced between two ticks */
    mc_table table;
    mc_navigator navigator;
    mc_law law;
} mc_flight;

/* The bytes of a saved state. */
#define MC_SAVED_SIZE (MC_SAVED_BYTES(10, 0) + MC_NAVIGATOR_SAVED + MC_LAW_SAVED)

/* Validates the table and starts a flight at tick 0. The table must be 8-byte aligned, and outlive its use. */
mc_status mc_init(mc_flight *flight, const void *table, size_t size);

/* Takes this tick's measurements and gives its command. Call it once for each tick; idle ones may be skipped. */
mc_status mc_step(mc_flight *flight, const mc_input *input, mc_command *command);

/* The same, for measurements of any age, on the schedule or off it. `timing` and `residuals` may each be NULL. */
mc_status mc_step_timed(mc_flight *flight, const mc_input *input, const mc_timing *timing, mc_command *command,
                        mc_residuals *residuals);

/* The last tick that was flown, or 0 if there was none. After mc_restore, it says where the flight had come to. */
uint32_t mc_last_tick(const mc_flight *flight);

/* How many ticks after the last one are idle: with no measurement, they bring no impulse and no change of control. */
uint32_t mc_idle_ticks(const mc_flight *flight);

/* The estimate at `tick`, which is the last tick or an idle one after it. It changes nothing. */
mc_status mc_estimate(const mc_flight *flight, uint32_t tick, mc_belief *belief);

/* Replaces the estimate with one from the ground. It holds on `tick`, the last tick or one before, after any burn. */
mc_status mc_set_estimate(mc_flight *flight, uint32_t tick, const mc_belief *belief);

/* Lets `tick` come next, after a tick number that jumped ahead. It cannot go back to a burn that was made. */
mc_status mc_rewind(mc_flight *flight, uint32_t tick);

/* Writes the flight's state as MC_SAVED_SIZE bytes, which hold no address and are the same on every processor. */
mc_status mc_save(const mc_flight *flight, void *saved, size_t size);

/* Takes up a saved flight, after mc_init with the table that it was flying. On refusal nothing changes. */
mc_status mc_restore(mc_flight *flight, const void *saved, size_t size);

/* Checks the next `size` bytes of the table in use. Once a pass has found damage, this and every step give
 * MC_TABLE_DAMAGED and command zero, until a good table is activated. */
mc_status mc_check_table(mc_flight *flight, size_t size);

/* Checks a new table, in a time that grows with its size. It touches no flight, so it can run in the background. */
mc_status mc_validate(mc_table *candidate, const void *table, size_t size);

/* Switches to a validated table between two ticks, and keeps the filter's state. On refusal the old table stays. */
mc_status mc_activate(mc_flight *flight, const mc_table *candidate);

#ifdef __cplusplus
}
#endif

#endif
