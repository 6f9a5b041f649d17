/* FMI 3.0: getting and setting variables. */
#include "mc_fmi3.h"

static bool are_variables(mc_fmi3 *self, mc_fmu_type type, const uint32_t references[], size_t count, size_t values) {
    if (self == NULL || values != count) {
        (void)mc_fmi3_fail(self, "Every variable is a scalar, so there must be one value for each value reference.");
        return false;
    }
    for (size_t i = 0; i < count; i++) {
        if (references[i] >= MC_FMU_VARIABLES || mc_fmu_variables[references[i]].type != type) {
            (void)mc_fmi3_fail(self, "No variable of this type has value reference %lu.", (unsigned long)references[i]);
            return false;
        }
    }
    return true;
}

static bool may_set(mc_fmi3 *self, mc_fmu_type type, const uint32_t references[], size_t count, size_t values) {
    if (!are_variables(self, type, references, count, values)) {
        return false;
    }
    const int before_start = MC_FMI3_INSTANTIATED | MC_FMI3_INITIALISATION;
    for (size_t i = 0; i < count; i++) {
        const mc_fmu_causality causality = mc_fmu_variables[references[i]].causality;
        const int modes = causality == MC_FMU_INPUT       ? before_start | MC_FMI3_EVENT | MC_FMI3_STEP
                          : causality == MC_FMU_PARAMETER ? before_start
                                                          : 0;
        if (((int)self->state.mode & modes) == 0) {
            (void)mc_fmi3_fail(self, "#%lu# cannot be set in the FMU's present state.", (unsigned long)references[i]);
            return false;
        }
    }
    self->is_settled = false;
    return true;
}

#define GETTER(function, c_type, type)                                                                                 \
    fmi3Status function(void *instance, const uint32_t references[], size_t count, c_type values[], size_t size) {     \
        if (!are_variables(instance, type, references, count, size)) {                                                 \
            return fmi3Error;                                                                                          \
        }                                                                                                              \
        for (size_t i = 0; i < count; i++) {                                                                           \
            values[i] = (c_type)mc_fmi3_view(instance)->value[references[i]];                                          \
        }                                                                                                              \
        return fmi3OK;                                                                                                 \
    }

#define SETTER(function, c_type, type)                                                                                 \
    fmi3Status function(void *instance, const uint32_t references[], size_t count, const c_type values[],              \
                        size_t size) {                                                                                 \
        if (!may_set(instance, type, references, count, size)) {                                                       \
            return fmi3Error;                                                                                          \
        }                                                                                                              \
        for (size_t i = 0; i < count; i++) {                                                                           \
            ((mc_fmi3 *)instance)->state.fmu.value[references[i]] = (double)values[i];                                 \
        }                                                                                                              \
        return fmi3OK;                                                                                                 \
    }

GETTER(fmi3GetFloat64, double, MC_FMU_FLOAT64)
GETTER(fmi3GetUInt32, uint32_t, MC_FMU_UINT32)
GETTER(fmi3GetBoolean, bool, MC_FMU_BOOLEAN)
SETTER(fmi3SetFloat64, double, MC_FMU_FLOAT64)
SETTER(fmi3SetUInt32, uint32_t, MC_FMU_UINT32)
SETTER(fmi3SetBoolean, bool, MC_FMU_BOOLEAN)
