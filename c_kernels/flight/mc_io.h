/* What passes between the flight module and its caller. Each field's unit is in brackets; [1] is a count or a flag.
 * Vectors are in the model's axes, and INTERFACE.md gives the size of each of the model's units. */
#ifndef MC_IO_H
#define MC_IO_H

#include <stdint.h>

#include "mc_config.h"

/* MC_OK, or any of these flags. Whatever the status, the command is finite and within the table's limits. */
typedef uint32_t mc_status;

enum {
    MC_OK = 0,
    MC_LIMITED = 0x1,              /* the command was cut back to its limit */
    MC_BURN_DROPPED = 0x2,         /* the burn was below the smallest allowed, so none is commanded */
    MC_REJECTED = 0x4,             /* the gate rejected a measured value */
    MC_GATE_REOPENED = 0x8,        /* so many values in a row were set aside that this one was taken */
    MC_OUTSIDE_REGION = 0x10,      /* a polynomial was evaluated outside the region where it is accurate */
    MC_UNCONVERGED = 0x20,         /* a solve did not converge; the last good plan, or the best correction, is flown */
    MC_OUT_OF_REACH = 0x40,        /* the plan cannot reach the target, or the burn all its tolerances */
    MC_NO_ESTIMATE = 0x80,         /* the law or a reading needed an estimate and had none */
    MC_FILTER_LOST = 0x100,        /* the estimate stopped being finite; the next full-state fix restores it */
    MC_BAD_COMMAND = 0x200,        /* the law's command was not finite, so zero is commanded */
    MC_BAD_MEASUREMENT = 0x400,    /* a measured value or its age makes no sense, and it was not used */
    MC_OFF_SCHEDULE = 0x800,       /* a measurement with no age is not on the schedule, so it was not used */
    MC_LATE = 0x1000,              /* a busy tick was skipped, or a new table's burn is past; none is made up for */
    MC_BAD_TICK = 0x2000,          /* the tick is not after the last one; nothing changed */
    MC_FINISHED = 0x4000,          /* the tick is after the table's last; zero is commanded */
    MC_NO_TABLE = 0x8000,          /* there is no valid table, or a pointer is null */
    MC_TABLE_MISALIGNED = 0x10000, /* the table's address is not a multiple of 8 */
    MC_TABLE_DAMAGED = 0x20000,    /* its magic, size or checksum is wrong */
    MC_TABLE_VERSION = 0x40000,    /* it is in a format that this code does not read */
    MC_TABLE_MISMATCH = 0x80000,   /* it is for another model, filter, evaluator or clock, or cannot take over */
    MC_TABLE_INVALID = 0x100000,   /* it is intact, but what it holds makes no sense */
    MC_IMPLAUSIBLE = 0x200000,     /* a measurement was too far from what was expected, and was set aside */
    MC_MISSING = 0x400000,         /* a scheduled measurement has not come in good time; it may still come late */
    MC_TOO_OLD = 0x800000,         /* a measurement, a delivery or an estimate is too old to be used */
    MC_ALREADY_MADE = 0x1000000,   /* this burn was made under an earlier table, so none is commanded */
    MC_STATE_DAMAGED = 0x2000000,  /* a saved state is cut short, fails its checksum or makes no sense */
    MC_STATE_MISMATCH = 0x4000000, /* it was saved with another table, other code or another version */
    MC_SHORTENED = 0x8000000,      /* the corrector failed at its horizon, and the burn aims at a shorter one */
    MC_ARRIVED = 0x10000000        /* a plan of free duration has ended, and with it the flight; zero is commanded */
};

typedef struct {
    uint32_t tick;                        /* [tick] since the start of the flight */
    uint8_t has_fix;                      /* [1] non-zero if `fix` holds a measurement */
    uint8_t has_reading[MC_READING_ROOM]; /* [1] the same for each of `reading` */
    double fix[MC_FIX_SIZE];              /* [state] the whole state, but for any mass or uncertain quantities */
    double reading[MC_READING_ROOM];      /* [reading] the sensors' values; angles in radians */
} mc_input;

typedef struct {
    double fix_age;                      /* [model time] how long before this tick the fix was taken */
    double reading_age[MC_READING_ROOM]; /* [model time] the same for each reading */
    double delivered[MC_CONTROLS];       /* [control] the impulse that the last burn really gave */
    uint8_t has_delivered;               /* [1] non-zero if `delivered` holds it */
} mc_timing;

typedef struct {
    double control[MC_CONTROLS]; /* [control] an impulse to deliver now, or a control to hold over this tick */
    double innovation;           /* [1] the sum of the measured values' squared residuals, each over its variance */
    uint32_t measured;           /* [1] how many values that sum holds */
    uint32_t rejected;           /* [1] how many values the gate rejected */
    uint32_t solves;             /* [1] how many solves the law finished on this tick */
    uint32_t iterations;         /* [1] how many iterations it ran on this tick */
} mc_command;

/* The channels are the components of the fix, and then the readings. */
typedef struct {
    double residual[MC_CHANNELS];      /* [state or reading] measured minus predicted */
    double variance[MC_CHANNELS];      /* [state or reading, squared] that the residual should have */
    uint8_t has_residual[MC_CHANNELS]; /* [1] non-zero if the channel was compared with a prediction on this call */
} mc_residuals;

typedef struct {
    double state[MC_STATES];           /* [state] */
    double root[MC_STATES][MC_STATES]; /* [state, by row] times its transpose, the covariance; zero with no filter */
} mc_belief;

#endif
