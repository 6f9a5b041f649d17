/* FMI 3.0 for co-simulation: an instance's life, and its steps. */
#include "mc_fmi3.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define LONGEST_MESSAGE 400

/* Only errors are logged, and always: most importers start with logging off, and would then give no cause. */
static fmi3Status mc_fmi3_fail(mc_fmi3 *self, const char *format, ...) {
    char message[LONGEST_MESSAGE];
    va_list values;
    if (self == NULL) {
        return fmi3Error;
    }
    va_start(values, format);
    (void)vsnprintf(message, sizeof message, format, values);
    va_end(values);
    if (self->log != NULL) {
        self->log(self->environment, fmi3Error, MC_FMI3_LOG_CATEGORY, message);
    }
    self->state.mode = MC_FMI3_TERMINATED;
    return fmi3Error;
}

static bool mc_fmi3_allows(mc_fmi3 *self, int modes, const char *function) {
    if (self == NULL || ((int)self->state.mode & modes) == 0) {
        (void)mc_fmi3_fail(self, "%s is not allowed in the FMU's present state.", function);
        return false;
    }
    return true;
}

static const mc_fmu *mc_fmi3_view(mc_fmi3 *self) {
    if (self->state.mode != MC_FMI3_INITIALISATION && self->state.mode != MC_FMI3_EVENT) {
        return &self->state.fmu;
    }
    if (!self->is_settled) {
        self->settled = self->state.fmu;
        mc_fmu_settle(&self->settled, !self->uses_events);
        self->is_settled = true;
    }
    return &self->settled;
}

static void enter_mode(mc_fmi3 *self, mc_fmi3_mode mode) {
    self->state.mode = mode;
    self->is_settled = false;
}

static void settle_and_enter_step_mode(mc_fmi3 *self) {
    self->state.fmu = *mc_fmi3_view(self);
    enter_mode(self, MC_FMI3_STEP);
}

const char *fmi3GetVersion(void) {
    return fmi3Version;
}

fmi3Status fmi3SetDebugLogging(void *instance, bool on, size_t count, const char *const categories[]) {
    (void)on;
    for (size_t i = 0; i < count; i++) {
        if (strcmp(categories[i], MC_FMI3_LOG_CATEGORY) != 0) {
            return mc_fmi3_fail(instance, "The only log category is " MC_FMI3_LOG_CATEGORY ".");
        }
    }
    return instance == NULL ? fmi3Error : fmi3OK;
}

fmi3Status fmi3Reset(void *instance) {
    mc_fmi3 *self = instance;
    if (self == NULL) {
        return fmi3Error;
    }
    const mc_status status = mc_fmu_reset(&self->state.fmu);
    if (status != MC_OK) {
        return mc_fmi3_fail(self, "The table was refused with status 0x%lx. It needs a little-endian processor.",
                            (unsigned long)status);
    }
    self->state.stop = HUGE_VAL;
    enter_mode(self, MC_FMI3_INSTANTIATED);
    return fmi3OK;
}

void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
                                  bool logging, bool uses_events, bool may_return_early, const uint32_t intermediates[],
                                  size_t intermediate_count, void *environment, fmi3LogMessageCallback logger,
                                  fmi3IntermediateUpdateCallback update) {
    (void)name, (void)resources, (void)visible, (void)logging;
    (void)intermediates, (void)intermediate_count, (void)update;
    mc_fmi3 *self = calloc(1, sizeof *self);
    if (self == NULL) {
        return NULL;
    }
    self->uses_events = uses_events;
    self->may_return_early = may_return_early;
    self->environment = environment;
    self->log = logger;
    const fmi3Status status = token != NULL && strcmp(token, MC_FMU_TOKEN) == 0
                                  ? fmi3Reset(self)
                                  : mc_fmi3_fail(self, "modelDescription.xml is another FMU's. Import the FMU again.");
    if (status != fmi3OK) {
        free(self);
        return NULL;
    }
    return self;
}

void fmi3FreeInstance(void *instance) {
    free(instance);
}

fmi3Status fmi3EnterInitializationMode(void *instance, bool has_tolerance, double tolerance, double start,
                                       bool has_stop, double stop) {
    mc_fmi3 *self = instance;
    (void)has_tolerance, (void)tolerance;
    if (!mc_fmi3_allows(self, MC_FMI3_INSTANTIATED, "fmi3EnterInitializationMode")) {
        return fmi3Error;
    }
    if (!isfinite(start)) {
        return mc_fmi3_fail(self, "The start time is not finite.");
    }
    self->state.fmu.start = start;
    self->state.fmu.value[MC_FMU_TIME] = start;
    self->state.stop = has_stop ? stop : HUGE_VAL;
    enter_mode(self, MC_FMI3_INITIALISATION);
    return fmi3OK;
}

fmi3Status fmi3ExitInitializationMode(void *instance) {
    mc_fmi3 *self = instance;
    if (!mc_fmi3_allows(self, MC_FMI3_INITIALISATION, "fmi3ExitInitializationMode")) {
        return fmi3Error;
    }
    if (self->uses_events) {
        enter_mode(self, MC_FMI3_EVENT);
    } else {
        settle_and_enter_step_mode(self);
    }
    return fmi3OK;
}

fmi3Status fmi3EnterEventMode(void *instance) {
    mc_fmi3 *self = instance;
    if (!mc_fmi3_allows(self, MC_FMI3_STEP, "fmi3EnterEventMode")) {
        return fmi3Error;
    }
    if (!self->uses_events) {
        return mc_fmi3_fail(self, "fmi3EnterEventMode needs an instance that was made with eventModeUsed.");
    }
    enter_mode(self, MC_FMI3_EVENT);
    return fmi3OK;
}

fmi3Status fmi3UpdateDiscreteStates(void *instance, bool *again, bool *terminate, bool *nominals_changed,
                                    bool *states_changed, bool *has_next_event, double *next_event) {
    mc_fmi3 *self = instance;
    double tick;
    if (!mc_fmi3_allows(self, MC_FMI3_EVENT, "fmi3UpdateDiscreteStates")) {
        return fmi3Error;
    }
    *again = *terminate = *nominals_changed = *states_changed = false;
    *has_next_event = mc_fmu_next_event(mc_fmi3_view(self), &tick);
    *next_event = *has_next_event ? mc_fmu_time(&self->state.fmu, tick) : 0.0;
    return fmi3OK;
}

fmi3Status fmi3EnterStepMode(void *instance) {
    if (!mc_fmi3_allows(instance, MC_FMI3_EVENT, "fmi3EnterStepMode")) {
        return fmi3Error;
    }
    settle_and_enter_step_mode(instance);
    return fmi3OK;
}

static fmi3Status refuse_step(mc_fmi3 *self, mc_fmu_outcome outcome, double from, double to) {
    const char *fault = outcome == MC_FMU_PASSES_UPDATE    ? "passes over the measurement that is due"
                        : outcome == MC_FMU_PASSES_COMMAND ? "passes over the new command"
                                                           : "holds back for more than a tick the command";
    return mc_fmi3_fail(self,
                        "The step from %.15g to %.15g %s at time %.15g. Make the communication step the tick, %.15g, "
                        "or a whole fraction of it; or allow early return.",
                        from, to, fault, self->state.fmu.value[MC_FMU_TIME], MC_FMU_TICK);
}

static bool is_same_time(const mc_fmu *fmu, double first, double second) {
    return mc_fmu_ticks(fmu, first) == mc_fmu_ticks(fmu, second) || fabs(first - second) <= 1e-6 * MC_FMU_TICK;
}

fmi3Status fmi3DoStep(void *instance, double time, double step, bool no_return, bool *needs_event, bool *terminate,
                      bool *returned_early, double *reached) {
    mc_fmi3 *self = instance;
    (void)no_return;
    if (!mc_fmi3_allows(self, MC_FMI3_STEP, "fmi3DoStep")) {
        return fmi3Error;
    }
    mc_fmu *fmu = &self->state.fmu;
    const double end = time + step;
    if (!is_same_time(fmu, time, fmu->value[MC_FMU_TIME])) {
        return mc_fmi3_fail(self, "The step starts at %.15g, but the FMU is at %.15g.", time, fmu->value[MC_FMU_TIME]);
    }
    if (!(step > 0.0 && isfinite(end))) {
        return mc_fmi3_fail(self, "The communication step is %.15g. It must be positive and finite.", step);
    }
    if (end > self->state.stop && !is_same_time(fmu, end, self->state.stop)) {
        return mc_fmi3_fail(self, "The step ends at %.15g, after the stop time %.15g.", end, self->state.stop);
    }
    const mc_fmu_outcome outcome = mc_fmu_advance(fmu, end, self->may_return_early, self->uses_events);
    if (outcome != MC_FMU_REACHED && outcome != MC_FMU_RETURNED_EARLY) {
        return refuse_step(self, outcome, time, end);
    }
    *needs_event = self->uses_events; /* a measurement may come at any communication point */
    *terminate = false;
    *returned_early = outcome == MC_FMU_RETURNED_EARLY;
    *reached = fmu->value[MC_FMU_TIME];
    return fmi3OK;
}

fmi3Status fmi3Terminate(void *instance) {
    mc_fmi3 *self = instance;
    if (!mc_fmi3_allows(self, MC_FMI3_EVENT | MC_FMI3_STEP, "fmi3Terminate")) {
        return fmi3Error;
    }
    self->state.fmu = *mc_fmi3_view(self);
    enter_mode(self, MC_FMI3_TERMINATED);
    return fmi3OK;
}
