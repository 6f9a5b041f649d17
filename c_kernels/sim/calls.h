/* Calling one lane's flight module. */
#ifndef SIM_CALLS_H
#define SIM_CALLS_H

#include "post.h"

static void note_call(batch *trials, int lane, mc_status status, const mc_command *command) {
    trials->all_statuses[lane] |= status;
    if ((status & MC_ARRIVED) != 0) {
        trials->body.cause[lane] = SIM_ENDED;
    }
    for (mc_status left = status & ((1u << SIM_STATUS_FLAGS) - 1u); left != 0; left &= left - 1u) {
        trials->counters[SIM_COUNTERS + __builtin_ctz(left)]++;
    }
    trials->counters[SIM_REJECTED_VALUES] += command->rejected;
    trials->counters[SIM_SOLVES] += command->solves;
    trials->counters[SIM_ITERATIONS] += command->iterations;
    trials->totals[SIM_INNOVATION][lane] += command->innovation;
    trials->totals[SIM_INNOVATION_COUNT][lane] += command->measured;
}

/* Whether the flight module has finished by that tick. It is then not woken again. */
static inline bool has_finished(batch *trials, int lane, uint32_t tick) {
    if (SIM_CONDITIONS > 0 && tick > trials->plan->last_call) {
        trials->wake[lane] = UINT32_MAX;
        return true;
    }
    return false;
}

static inline __attribute__((always_inline)) void call_with(batch *trials, int lane, uint32_t tick,
                                                            const mc_timing *timing) {
    const sim_flight *flight = &trials->plan->flight;
    mc_command command;
    trials->inputs[lane].tick = tick;
    const mc_status status = flight->step(flight_of(trials, lane), &trials->inputs[lane], timing, &command, NULL);
    trials->wake[lane] = tick + 1 + flight->idle_ticks(flight_of(trials, lane));
    trials->last_status[lane] = status;
    for (int i = 0; i < MC_CONTROLS; i++) {
        trials->command[i][lane] = command.control[i];
    }
    if ((status | command.measured | command.solves | command.iterations) != 0) {
        note_call(trials, lane, status, &command);
    }
}

/* Calls it with what the post brings on this tick. */
static __attribute__((noinline)) void call_with_post(batch *trials, int lane, uint32_t tick) {
    const uint32_t next = collect(trials, lane, tick);
    call_with(trials, lane, tick, timing_of(trials, lane));
    trials->wake[lane] = next < trials->wake[lane] ? next : trials->wake[lane];
}

static inline bool has_post(const batch *trials) {
    return trials->plan->post.devices > 0;
}

/* Makes the calls that fall between impulses, before `tick`. They command nothing, so the truth need not stop there. */
static void call_before(batch *trials, uint32_t tick) {
    const lane_mask flying = lasts(&trials->body);
    for (int lane = 0; lane < SIM_LANES; lane++) {
        while (flying[lane] && trials->wake[lane] < tick && !has_finished(trials, lane, trials->wake[lane])) {
            call_with_post(trials, lane, trials->wake[lane]);
        }
    }
}

#endif
