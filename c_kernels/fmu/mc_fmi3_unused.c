/* FMI 3.0: the functions that every FMU must have, for what this one's description does not offer. */
#include "mc_fmi3.h"

#if defined(__GNUC__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wunused-parameter"
#endif

#define REFERENCES const uint32_t references[], size_t count

#define UNSUPPORTED(function, ...)                                                                                     \
    fmi3Status function(__VA_ARGS__) {                                                                                 \
        return mc_fmi3_fail(instance, "This FMU does not support %s.", #function);                                     \
    }

/* Some importers ask for an empty list of every type. */
#define NO_VARIABLES(function, ...)                                                                                    \
    fmi3Status function(void *instance, REFERENCES, __VA_ARGS__) {                                                     \
        return count == 0 ? fmi3OK : mc_fmi3_fail(instance, "This FMU has no variable for %s.", #function);            \
    }

/* clang-format off */
NO_VARIABLES(fmi3GetFloat32, float values[], size_t size)
NO_VARIABLES(fmi3GetInt8, int8_t values[], size_t size)
NO_VARIABLES(fmi3GetUInt8, uint8_t values[], size_t size)
NO_VARIABLES(fmi3GetInt16, int16_t values[], size_t size)
NO_VARIABLES(fmi3GetUInt16, uint16_t values[], size_t size)
NO_VARIABLES(fmi3GetInt32, int32_t values[], size_t size)
NO_VARIABLES(fmi3GetInt64, int64_t values[], size_t size)
NO_VARIABLES(fmi3GetUInt64, uint64_t values[], size_t size)
NO_VARIABLES(fmi3GetString, const char *values[], size_t size)
NO_VARIABLES(fmi3GetBinary, size_t sizes[], const uint8_t *values[], size_t size)
NO_VARIABLES(fmi3GetClock, bool values[])
NO_VARIABLES(fmi3SetFloat32, const float values[], size_t size)
NO_VARIABLES(fmi3SetInt8, const int8_t values[], size_t size)
NO_VARIABLES(fmi3SetUInt8, const uint8_t values[], size_t size)
NO_VARIABLES(fmi3SetInt16, const int16_t values[], size_t size)
NO_VARIABLES(fmi3SetUInt16, const uint16_t values[], size_t size)
NO_VARIABLES(fmi3SetInt32, const int32_t values[], size_t size)
NO_VARIABLES(fmi3SetInt64, const int64_t values[], size_t size)
NO_VARIABLES(fmi3SetUInt64, const uint64_t values[], size_t size)
NO_VARIABLES(fmi3SetString, const char *const values[], size_t size)
NO_VARIABLES(fmi3SetBinary, const size_t sizes[], const uint8_t *const values[], size_t size)
NO_VARIABLES(fmi3SetClock, const bool values[])

/* Clocks */
NO_VARIABLES(fmi3GetIntervalDecimal, double intervals[], fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetIntervalFraction, uint64_t counters[], uint64_t resolutions[], fmi3IntervalQualifier qualifiers[])
NO_VARIABLES(fmi3GetShiftDecimal, double shifts[])
NO_VARIABLES(fmi3GetShiftFraction, uint64_t counters[], uint64_t resolutions[])
NO_VARIABLES(fmi3SetIntervalDecimal, const double intervals[])
NO_VARIABLES(fmi3SetIntervalFraction, const uint64_t counters[], const uint64_t resolutions[])
NO_VARIABLES(fmi3SetShiftDecimal, const double shifts[])
NO_VARIABLES(fmi3SetShiftFraction, const uint64_t counters[], const uint64_t resolutions[])

/* Derivatives, dependencies and configuration */
NO_VARIABLES(fmi3GetOutputDerivatives, const int32_t orders[], double values[], size_t size)
UNSUPPORTED(fmi3GetDirectionalDerivative, void *instance, REFERENCES, const uint32_t knowns[], size_t known_count,
            const double seed[], size_t seed_size, double values[], size_t size)
UNSUPPORTED(fmi3GetAdjointDerivative, void *instance, REFERENCES, const uint32_t knowns[], size_t known_count,
            const double seed[], size_t seed_size, double values[], size_t size)
UNSUPPORTED(fmi3GetNumberOfVariableDependencies, void *instance, uint32_t reference, size_t *count)
UNSUPPORTED(fmi3GetVariableDependencies, void *instance, uint32_t reference, size_t elements[], uint32_t others[],
            size_t other_elements[], fmi3DependencyKind kinds[], size_t count)
UNSUPPORTED(fmi3EnterConfigurationMode, void *instance)
UNSUPPORTED(fmi3ExitConfigurationMode, void *instance)
UNSUPPORTED(fmi3EvaluateDiscreteStates, void *instance)

/* Model exchange and scheduled execution */
UNSUPPORTED(fmi3EnterContinuousTimeMode, void *instance)
UNSUPPORTED(fmi3CompletedIntegratorStep, void *instance, bool no_return, bool *needs_event, bool *terminate)
UNSUPPORTED(fmi3SetTime, void *instance, double time)
UNSUPPORTED(fmi3SetContinuousStates, void *instance, const double values[], size_t size)
UNSUPPORTED(fmi3GetContinuousStateDerivatives, void *instance, double values[], size_t size)
UNSUPPORTED(fmi3GetEventIndicators, void *instance, double values[], size_t size)
UNSUPPORTED(fmi3GetContinuousStates, void *instance, double values[], size_t size)
UNSUPPORTED(fmi3GetNominalsOfContinuousStates, void *instance, double values[], size_t size)
UNSUPPORTED(fmi3GetNumberOfEventIndicators, void *instance, size_t *count)
UNSUPPORTED(fmi3GetNumberOfContinuousStates, void *instance, size_t *count)
UNSUPPORTED(fmi3ActivateModelPartition, void *instance, uint32_t clock, double time)
/* clang-format on */

static void *refuse_instance(void *environment, fmi3LogMessageCallback logger) {
    if (logger != NULL) {
        logger(environment, fmi3Error, MC_FMI3_LOG_CATEGORY, "This FMU is for co-simulation only.");
    }
    return NULL;
}

void *fmi3InstantiateModelExchange(const char *name, const char *token, const char *resources, bool visible,
                                   bool logging, void *environment, fmi3LogMessageCallback logger) {
    return refuse_instance(environment, logger);
}

void *fmi3InstantiateScheduledExecution(const char *name, const char *token, const char *resources, bool visible,
                                        bool logging, void *environment, fmi3LogMessageCallback logger,
                                        fmi3ClockUpdateCallback update, fmi3LockPreemptionCallback lock,
                                        fmi3UnlockPreemptionCallback unlock) {
    return refuse_instance(environment, logger);
}

#if defined(__GNUC__)
#pragma GCC diagnostic pop
#endif
