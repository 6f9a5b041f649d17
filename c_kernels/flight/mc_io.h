/* What passes between the flight module and its caller. Values are in the model's units and axes. */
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
    MC_GATE_REOPENED = 0x8,        /* after repeated rejections the covariance was widened, and the value taken */
    MC_OUTSIDE_REGION = 0x10,      /* a polynomial was evaluated outside the region where it is accurate */
    MC_UNCONVERGED = 0x20,         /* a solve did not converge; the last good plan flies on */
    MC_OUT_OF_REACH = 0x40,        /* the plan cannot reach the target within the limit */
    MC_NO_ESTIMATE = 0x80,         /* the law needed an estimate and had none, so it gave no feedback */
    MC_FILTER_LOST = 0x100,        /* the estimate stopped being finite; the next full-state fix restores it */
    MC_BAD_COMMAND = 0x200,        /* the law's command was not finite, so zero is commanded */
    MC_BAD_MEASUREMENT = 0x400,    /* a measured value was not finite, and was not used */
    MC_OFF_SCHEDULE = 0x800,       /* the table has no such measurement on this tick, so it was not used */
    MC_LATE = 0x1000,              /* a tick that was not idle was skipped; its burn is not made up for */
    MC_BAD_TICK = 0x2000,          /* the tick is not after the last one; nothing changed */
    MC_FINISHED = 0x4000,          /* the tick is after the table's last; zero is commanded */
    MC_NO_TABLE = 0x8000,          /* there is no valid table, or a pointer is null */
    MC_TABLE_MISALIGNED = 0x10000, /* the table's address is not a multiple of 8 */
    MC_TABLE_DAMAGED = 0x20000,    /* its magic, size or checksum is wrong */
    MC_TABLE_VERSION = 0x40000,    /* it is in a format that this code does not read */
    MC_TABLE_MISMATCH = 0x80000,   /* it is for another model, filter, evaluator or clock */
    MC_TABLE_INVALID = 0x100000    /* it is intact, but what it holds makes no sense */
};

typedef struct {
    uint32_t tick;                        /* ticks since the start of the flight */
    uint8_t has_fix;                      /* non-zero if `fix` was measured on this tick */
    uint8_t has_reading[MC_READING_ROOM]; /* the same for each of `reading` */
    double fix[MC_STATES];                /* the whole state */
    double reading[MC_READING_ROOM];      /* the sensors' values; angles in radians */
} mc_input;

typedef struct {
    double control[MC_CONTROLS]; /* an impulse to deliver now, or a continuous control to hold over this tick */
    double innovation;           /* the sum of the measured values' squared residuals, each over its variance */
    uint32_t measured;           /* how many values that sum holds */
    uint32_t rejected;           /* how many values the gate rejected */
    uint32_t solves;             /* how many solves the law finished on this tick */
    uint32_t iterations;         /* how many iterations it ran on this tick */
} mc_command;

typedef struct {
    double state[MC_STATES];
    double root[MC_STATES][MC_STATES]; /* times its own transpose, the covariance; zero without a filter */
} mc_belief;

#endif
