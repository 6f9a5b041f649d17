/* FMI 3.0: copies of an instance's state, for stepping back and for operating points. */
#include <stdlib.h>
#include <string.h>

#include "mc_fmi3.h"

/* A state as bytes. The flight points into the table, so it is saved by its own means; all after it is plain data. */
typedef struct {
    char token[sizeof MC_FMU_TOKEN];
    uint8_t flight[MC_SAVED_SIZE];
    uint8_t rest[sizeof(mc_fmi3_state) - sizeof(mc_flight)];
    uint8_t checksum[sizeof(uint32_t)];
} mc_fmi3_bytes;

fmi3Status fmi3GetFMUState(void *instance, void **copy) {
    mc_fmi3 *self = instance;
    if (self == NULL || copy == NULL) {
        return mc_fmi3_fail(self, "fmi3GetFMUState was given a null pointer.");
    }
    if (*copy == NULL && (*copy = malloc(sizeof self->state)) == NULL) {
        return mc_fmi3_fail(self, "There is no memory for a copy of the state.");
    }
    memcpy(*copy, &self->state, sizeof self->state);
    return fmi3OK;
}

fmi3Status fmi3SetFMUState(void *instance, void *copy) {
    mc_fmi3 *self = instance;
    if (self == NULL || copy == NULL) {
        return mc_fmi3_fail(self, "fmi3SetFMUState was given a null pointer.");
    }
    memcpy(&self->state, copy, sizeof self->state);
    self->is_settled = false;
    return fmi3OK;
}

fmi3Status fmi3FreeFMUState(void *instance, void **copy) {
    (void)instance;
    if (copy != NULL) {
        free(*copy);
        *copy = NULL;
    }
    return fmi3OK;
}

static uint32_t checksum_of(const uint8_t *bytes) {
    return mc_checksum(0, bytes, sizeof(mc_fmi3_bytes) - sizeof(uint32_t));
}

fmi3Status fmi3SerializedFMUStateSize(void *instance, void *copy, size_t *size) {
    (void)instance, (void)copy;
    *size = sizeof(mc_fmi3_bytes);
    return fmi3OK;
}

fmi3Status fmi3SerializeFMUState(void *instance, void *copy, uint8_t bytes[], size_t size) {
    const mc_fmi3_state *state = copy;
    mc_fmi3_bytes *parts = (mc_fmi3_bytes *)bytes;
    if (state == NULL || parts == NULL || size < sizeof *parts ||
        mc_save(&state->fmu.flight, parts->flight, sizeof parts->flight) != MC_OK) {
        return mc_fmi3_fail(instance, "fmi3SerializeFMUState needs a state, and room for %lu bytes.",
                            (unsigned long)sizeof *parts);
    }
    memcpy(parts->token, MC_FMU_TOKEN, sizeof parts->token);
    memcpy(parts->rest, (const uint8_t *)copy + sizeof(mc_flight), sizeof parts->rest);
    const uint32_t checksum = checksum_of(bytes);
    memcpy(parts->checksum, &checksum, sizeof checksum);
    return fmi3OK;
}

static bool is_own_state(const uint8_t *bytes, size_t size) {
    const mc_fmi3_bytes *parts = (const mc_fmi3_bytes *)bytes;
    if (parts == NULL || size != sizeof *parts || memcmp(parts->token, MC_FMU_TOKEN, sizeof parts->token) != 0) {
        return false;
    }
    const uint32_t checksum = checksum_of(bytes);
    return memcmp(parts->checksum, &checksum, sizeof checksum) == 0;
}

fmi3Status fmi3DeserializeFMUState(void *instance, const uint8_t bytes[], size_t size, void **copy) {
    const mc_fmi3_bytes *parts = (const mc_fmi3_bytes *)bytes;
    mc_fmi3_state *state = copy != NULL && is_own_state(bytes, size) ? malloc(sizeof *state) : NULL;
    if (state == NULL || mc_fmu_reset(&state->fmu) != MC_OK ||
        mc_restore(&state->fmu.flight, parts->flight, sizeof parts->flight) != MC_OK) {
        free(state);
        return mc_fmi3_fail(instance, "The serialised state is damaged, or is another FMU's.");
    }
    memcpy((uint8_t *)state + sizeof(mc_flight), parts->rest, sizeof parts->rest);
    *copy = state;
    return fmi3OK;
}
