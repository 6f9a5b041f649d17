/* The closed-loop simulator, as Python sees it. Values are in model units; a null pointer switches a part off.
 *
 * Of the truth's SIM_STATES, the first SIM_OWN are the model's own. With SIM_ENGINE the mass follows. Those from
 * SIM_PLAIN on are uncertain quantities, and those from SIM_MOVING on are all constant. The flight module's MC_STATES
 * leave out the quantities that it does not know of. */
#ifndef SIM_H
#define SIM_H

#include <stddef.h>

#include "mc_io.h"
#include "sim_config.h"

enum { /* each has random numbers of its own */
       SIM_INITIAL,
       SIM_NAVIGATION,
       SIM_PROCESS,
       SIM_EXECUTION,
       SIM_SENSOR,
       SIM_MISSED_BURN,
       SIM_LOST_MEASUREMENT,
       SIM_OUTLIER,
       SIM_THRUST_SCALE,
       SIM_PROCESS_PATH,
       SIM_JITTER,
       SIM_ACCELEROMETER,
       SIM_KICK,
       SIM_KNOWLEDGE,
       SIM_OUTAGE,
       SIM_SOURCES
};

enum { SIM_ARRIVED, SIM_TOO_FAR, SIM_TOO_NEAR, SIM_NOT_INTEGRABLE, SIM_NO_EVENT, SIM_NO_VALUE };

/* These two are never a result. They stop a lane beyond the job's last trial, and one that a condition or its law has
 * ended. */
enum { SIM_NOT_FLOWN = -1, SIM_ENDED = -2 };

enum { /* what a trial gives; each component of the miss follows, and then each uncertain state at the start */
       SIM_SQUARED_MISS,
       SIM_POSITION_MISS,
       SIM_VELOCITY_MISS,
       SIM_DELTA_V,
       SIM_CAUSE,
       SIM_STATUS,     /* every flag that the flight module raised */
       SIM_INTEGRATED, /* 1 if any stretch was integrated, 0 if flow maps flew them all */
       SIM_ESTIMATION_ERROR,
       SIM_ESTIMATION_COUNT,
       SIM_INNOVATION,
       SIM_INNOVATION_COUNT,
       SIM_DURATION,
       SIM_PROPELLANT,
       SIM_FIELDS
};

enum { /* what is counted over all trials; a count for each status flag follows */
       SIM_BURNS,
       SIM_MISSED_BURNS,
       SIM_MEASUREMENTS,
       SIM_LOST_MEASUREMENTS,
       SIM_OUTLIERS,
       SIM_REJECTED_VALUES,
       SIM_SOLVES,
       SIM_ITERATIONS,
       SIM_OUTAGES,
       SIM_RAN_DRY,
       SIM_COUNTERS
};

enum { SIM_STATUS_FLAGS = 29, SIM_MOST_MAP_TERMS = 1024, SIM_PROBES = 64 };

typedef struct {
    mc_status (*step)(void *flight, const mc_input *input, const mc_timing *timing, mc_command *command,
                      mc_residuals *residuals);
    uint32_t (*idle_ticks)(const void *flight);
    mc_status (*estimate)(const void *flight, uint32_t tick, mc_belief *belief);
    mc_status (*set_estimate)(void *flight, uint32_t tick, const mc_belief *belief);
    const double *first_root; /* that a first estimate from the ground comes with */
    const int32_t *states;    /* which of the truth's each of its own is */
    const void *initialised;  /* an mc_flight after mc_init, of which each trial gets a copy */
    size_t size;
    int filtered;
} sim_flight;

/* A scenario's [event]. Here an event is a tick on which something is scheduled. */
typedef struct {
    double level;
    int direction; /* 1 for rising, -1 for falling, 0 for either */
    int ends;
    int departure; /* if the reference starts on the level, the side to which it leaves: only a return counts */
    double departs_at;
} sim_condition;

enum { SIM_AT_END, SIM_AT_TIME, SIM_AT_CONDITION, SIM_AT_LEAST, SIM_AT_MOST };

typedef struct {
    int kind;
    int column; /* of those watched: its condition's, or its own if it is an extreme */
    int count;  /* which occurrence; -1 for the last */
    double time;
} sim_output;

/* A piecewise Chebyshev series, laid out as in a table. */
typedef struct {
    const double *values;
    int pieces;
} sim_series;

/* What a flow map gives besides the state. It serves the trials whose counts are `counts_before`. */
typedef struct {
    const double *counts_before;
    const double *counts_after;
    int columns;
    const int32_t *outputs;     /* that each column is a value of; -1 for the time at which the flight ends */
    const double *coefficients; /* a row for each column */
} sim_map_sightings;

/* The truth's flow over one stretch, as a polynomial in the deviation from `centre`. */
typedef struct {
    int terms;
    const double *centre;
    const double *region;       /* the map holds where this matrix times the deviation has a norm of at most 1 */
    const double *coefficients; /* a row for each term, of the model's own states */
    sim_map_sightings seen;
} sim_map;

/* The steps of Encke's method over one stretch. A row is a step's end, and three values for each moving state. */
typedef struct {
    int count;
    const double *rows;
} sim_steps;

/* The process noise of one stretch between impulses. It comes in a lump at the end, or is held over short intervals. */
typedef struct {
    const double *root; /* of the lump's covariance */
    double margin;      /* how far the noise could move a trial on the way */
    int intervals;      /* none if the lump serves every trial */
    uint32_t first;     /* how many intervals came before */
    const double *ends;
    const double *shares; /* for each interval and control, its part in each of the lump's numbers; orthonormal */
} sim_noise;

typedef struct {
    uint32_t tick;
    int32_t fix;               /* how many fixes came before, or -1 if there is none now */
    int32_t burn;              /* the same for burns */
    int32_t kick;              /* and for kicks */
    const int32_t *readings;   /* the same for each reading */
    const double *fade_centre; /* the coasting target */
    sim_noise noise;           /* of the stretch that follows; it has no root if there is none */
    sim_map map;               /* of that stretch; it has no terms if there is none */
    sim_steps steps;           /* of that stretch too, if any */
} sim_event;

typedef struct {
    uint64_t stream; /* tells its random numbers from all others */
    double size;     /* the standard deviation, or the half-width */
    int is_uniform;
    uint64_t intervals;   /* over each of which a Gauss-Markov state's noise is held; none for a constant */
    const double *ends;   /* of each */
    const double *pushes; /* the standard deviation of that noise, for a size of one */
} sim_uncertain;

typedef struct {
    const sim_uncertain *uncertain;
    const double *constants;
    sim_series varying;
    sim_series changes; /* those derivatives of `varying` that outputs need */
    const sim_condition *conditions;
    const sim_output *outputs;
    const double *watched_sizes;
    double tick;
    double tolerance;
    double scales[SIM_STATES];
    double first_step;
    double longest_step;
    double spare_steps;   /* that a trial may take without getting on */
    const double *breaks; /* rising times that no step may pass */
    int break_count;
    double nearest;
    double farthest;
} sim_truth;

typedef struct {
    const double *initial; /* the matrix that makes the error from independent numbers */
    int initial_is_uniform;
    const double *knowledge;       /* the same for the first estimate's */
    const double *navigation;      /* standard deviations */
    const double *navigation_root; /* in their place, a matrix along the fix's frame */
    double fade;
    double first_range;
    const double *process;
    const double *kicks;
    int never_lumps; /* with impulses: whether every trial takes its process noise on the way */
    const double *execution;
    int execution_sources;
    int execution_in_states; /* whether any of them acts on the states directly */
    double reading_sigmas[MC_READING_ROOM];
    double reading_biases[MC_READING_ROOM];
    int32_t reading_owners[MC_READING_ROOM];
    double missed_burn;
    double lost_measurement;
    double outlier;
    double outlier_size;
    double thrust_scale;
    double outage_rate;
    double outage_duration;
} sim_errors;

typedef struct {
    double mass; /* at the start */
    double dry_mass;
    double thrust;
    double least_thrust;
} sim_engine;

/* How news reaches the flight module, if any of it is late. Device 0 is the fix, and the sensors follow. */
typedef struct {
    int devices;               /* none if every measurement is on time and there is no accelerometer */
    uint32_t room;             /* the most measurements of one device that can be on their way */
    const uint32_t *latencies; /* in ticks */
    const uint32_t *jitters;
    int has_accelerometer;
    double accelerometer_noise;
} sim_post;

typedef struct {
    sim_flight flight;
    sim_truth truth;
    sim_errors errors;
    sim_engine engine;
    sim_post post;
    const sim_event *events;
    int event_count;
    int continuous;
    uint32_t last_call;         /* the flight module's last tick. A trial may coast on, until a condition ends it. */
    const int32_t *map_parents; /* each term of a map is an earlier term times one variable */
    const int32_t *map_variables;
    double start[SIM_OWN];
    double target[SIM_OWN];
    double on_miss[SIM_OWN];
    double on_position[SIM_OWN];
    double on_velocity[SIM_OWN];
} sim_plan;

/* Numbers that take the place of one source's random ones: a row for each event, used in rotation. */
typedef struct {
    const double *values;
    uint32_t rows;
    uint32_t width;
} sim_script;

/* Where one source's numbers stand among those of a steered trial: a row for each event. */
typedef struct {
    uint32_t first;
    uint32_t rows;
    uint32_t width;
} sim_slot;

/* Unit normal numbers that each trial takes in place of random ones. Any that have no slot stay random, and the trial's
 * last number stands for its index in drawing them. */
typedef struct {
    const sim_slot *slots; /* for each source, and then for each uncertain state */
    const float *numbers;  /* a row of `size` for each trial */
    size_t size;
} sim_steering;

typedef struct {
    uint32_t tick;
    uint32_t is_call; /* 1 for a call of the flight module, 0 for a sample between calls */
    mc_status status;
    mc_input input;
    mc_timing timing;
    double control[MC_CONTROLS];
    double truth[SIM_STATES]; /* these three are after any burn; NaN where there is no estimate */
    double estimate[SIM_STATES];
    double sigmas[SIM_STATES];
    double first_estimate[MC_STATES]; /* that the ground gave, if any */
    double fade;                      /* what was left of the last fix's error */
    double counts[SIM_CONDITION_ROOM];
} sim_record;

typedef struct {
    const uint32_t *samples; /* rising ticks, closed by one beyond the flight */
    int wants_calls;
    size_t room; /* records for each trial */
    sim_record *records;
    uint64_t *used; /* for each trial; more than `room` if some did not fit */
} sim_recorder;

/* Work that several threads share. Each takes `chunk` trials at a time. */
typedef struct {
    uint64_t seed;
    uint64_t first;
    uint64_t count;
    uint64_t chunk;
    uint64_t taken;
    uint64_t done;
    int cancelled;
    double *results; /* a row of `count` for each field */
    double *outputs; /* for each output */
    double *burns;   /* for each burn, its size */
    uint64_t *counters;
    const sim_script *scripts; /* for each source, and then for each uncertain state */
    sim_steering steering;
    const sim_recorder *recorder;
} sim_job;

/* Flies trials until the job has none left. Returns 0, or 1 if memory ran out. */
int sim_fly(const sim_plan *plan, sim_job *job);

typedef struct {
    double state[SIM_STATES];
    double counts[SIM_CONDITION_ROOM]; /* of each condition's occurrences; -1 until it has left its level */
    double outputs[SIM_OUTPUT_ROOM];   /* NaN if not taken */
    double time;
    double cause;
} sim_flown;

/* Integrates `count` flights on from their states and counts, with no thrust and no noise: by `steps`, if there are
 * any. */
void sim_coast(const sim_truth *truth, const sim_steps *steps, double start, double end, size_t count,
               sim_flown *flights);

/* Lays the steps about the coast from `centre` that serve SIM_PROBES other states. Returns how many, or 0 if they need
 * more than `room`. */
int sim_lay_steps(const sim_truth *truth, double start, double end, const double *centre, const double *probes,
                  int room, double *rows);

#endif
