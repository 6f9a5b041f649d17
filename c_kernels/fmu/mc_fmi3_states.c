/* FMI 3.0: copies of an instance's state, for stepping back and for operating points. */
#include <stdlib.h>

#include "mc_fmi3.h"

fmi3Status fmi3GetFMUState(void *instance, void **copy) {
    mc_fmi3 *self = instance;
    if (self == NULL || copy == NULL) {
        return mc_fmi3_fail(self, "fmi3GetFMUState was given a null pointer.");
    }
    if (*copy == NULL && (*copy = malloc(sizeof self->state)) == NULL) {
        return mc_fmi3_fail(self, "There is no memory for a copy of the state.");
    }
    *(mc_fmi3_state *)*copy = self->state;
    return fmi3OK;
}

fmi3Status fmi3SetFMUState(void *instance, void *copy) {
    mc_fmi3 *self = instance;
    if (self == NULL || copy == NULL) {
        return mc_fmi3_fail(self, "fmi3SetFMUState was given a null pointer.");
    }
    self->state = *(const mc_fmi3_state *)copy;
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
