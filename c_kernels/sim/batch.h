/* One trial in each lane, with all that they have done so far. */
#ifndef SIM_BATCH_H
#define SIM_BATCH_H

#include "random.h"
#include "truth.h"

typedef struct {
    uint32_t arrival;
    mc_input input; /* with the tick on which it was taken */
} parcel;

/* One device's measurements in one trial. */
typedef struct {
    uint32_t sent;
    uint32_t collected;
    double free_from; /* the first tick on which another can arrive */
} queue;

/* One trial's outages of the thrust, in ticks. */
typedef struct {
    double end;  /* of the latest */
    double next; /* when another starts */
    uint32_t drawn;
} outages;

typedef struct {
    const sim_plan *plan;
    sim_job *job;
    uint64_t first; /* of the job's trials */
    randomness random;
    motion body;
    thrust under;
    lanes command[MC_CONTROLS];
    lanes first_estimate[MC_STATES];
    lanes thrust_factor;
    lanes throttle; /* the factor that keeps the command within the engine's limits */
    lane_mask is_dry;
    outages outages[SIM_LANES];
    lanes fade; /* what is left of the last fix's error */
    lanes totals[SIM_FIELDS];
    unsigned char *flights;
    mc_input inputs[SIM_LANES];
    mc_timing timings[SIM_LANES];
    mc_timing deliveries[SIM_LANES]; /* what the accelerometer has for the next call */
    queue queues[SIM_LANES][1 + MC_READINGS];
    parcel *parcels; /* a ring for each lane and device */
    mc_status last_status[SIM_LANES];
    mc_status all_statuses[SIM_LANES];
    uint32_t wake[SIM_LANES]; /* the first tick that is not idle, or on which something arrives */
    size_t next_sample[SIM_LANES];
    uint64_t counters[SIM_COUNTERS + SIM_STATUS_FLAGS];
} batch;

static inline void *flight_of(const batch *trials, int lane) {
    return trials->flights + (size_t)lane * trials->plan->flight.size;
}

/* Writes the lanes that are the job's trials into one row of its results. */
static inline void store(const batch *trials, double *results, int row, lanes values) {
    const uint64_t left = trials->job->count - trials->first;
    double *place = results + (size_t)row * trials->job->count + trials->first;
    if (left >= SIM_LANES) {
        memcpy(place, &values, sizeof values);
    } else {
        memcpy(place, &values, left * sizeof(double));
    }
}

static inline void count_lanes(batch *trials, int counter, lane_mask which) {
    for (int lane = 0; lane < SIM_LANES; lane++) {
        trials->counters[counter] -= (uint64_t)which[lane];
    }
}

#endif
