/* An instance of the FMU, as the functions of FMI 3.0 share it. */
#ifndef MC_FMI3_H
#define MC_FMI3_H

#include "mc_fmu.h"

#include "fmi3Functions.h"

#define MC_FMI3_LOG_CATEGORY "logStatusError"

/* The standard's states, as flags, so that a function can name all those that allow it. */
typedef enum {
    MC_FMI3_INSTANTIATED = 0x1,
    MC_FMI3_INITIALISATION = 0x2,
    MC_FMI3_EVENT = 0x4,
    MC_FMI3_STEP = 0x8,
    MC_FMI3_TERMINATED = 0x10
} mc_fmi3_mode;

/* What fmi3GetFMUState copies. */
typedef struct {
    mc_fmu fmu; /* first, as mc_fmi3_states.c needs */
    mc_fmi3_mode mode;
    double stop; /* the importer's last time; infinite if it gave none */
} mc_fmi3_state;

typedef struct {
    mc_fmi3_state state;
    mc_fmu settled;  /* in initialisation and at an event: what the inputs lead to, if they stay as they are */
    bool is_settled; /* whether that is up to date */
    bool uses_events;
    bool may_return_early;
    void *environment;
    fmi3LogMessageCallback log;
} mc_fmi3;

/* Logs the message, ends the simulation, and gives fmi3Error. */
static fmi3Status mc_fmi3_fail(mc_fmi3 *self, const char *format, ...);

/* Whether `function` may be called now. If not, it fails. */
static bool mc_fmi3_allows(mc_fmi3 *self, int modes, const char *function);

/* The FMU as the importer sees it. Inputs may change again, so nothing is run for good until their mode ends. */
static const mc_fmu *mc_fmi3_view(mc_fmi3 *self);

#endif
