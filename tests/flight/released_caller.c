/* A program written against midcourse.h of release 0.1. It must keep compiling and working, so it is never edited.
 * It prints each call's tick, status and control. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "mc_table_data.h"
#include "midcourse.h"

#define SAME(name, value) typedef char name##_is_as_released[(name) == (value) ? 1 : -1]
SAME(MC_OK, 0);
SAME(MC_LIMITED, 0x1);
SAME(MC_OFF_SCHEDULE, 0x800);
SAME(MC_FINISHED, 0x4000);
SAME(MC_TABLE_INVALID, 0x100000);

static mc_status (*const init)(mc_flight *, const void *, size_t) = mc_init;
static mc_status (*const step)(mc_flight *, const mc_input *, mc_command *) = mc_step;
static uint32_t (*const idle_ticks)(const mc_flight *) = mc_idle_ticks;
static mc_status (*const estimate)(const mc_flight *, uint32_t, mc_belief *) = mc_estimate;
static mc_status (*const validate)(mc_table *, const void *, size_t) = mc_validate;
static mc_status (*const activate)(mc_flight *, const mc_table *) = mc_activate;

static void require(int fact) {
    if (!fact) {
        abort();
    }
}

/* Each field is set, and what lies between or after them is rubbish. */
static mc_input field_by_field(uint32_t tick, const double *fix) {
    mc_input input;
    memset(&input, 0xA5, sizeof input);
    input.tick = tick;
    input.has_fix = 1;
    for (int i = 0; i < MC_READING_ROOM; i++) {
        input.has_reading[i] = 0;
    }
    memcpy(input.fix, fix, sizeof input.fix);
    return input;
}

int main(void) {
    static mc_flight flight;
    static mc_flight copy;
    mc_table candidate;
    mc_belief belief = {{0.0}, {{0.0}}};
    require(init(&flight, &mc_table_data, MC_TABLE_DATA_SIZE) == MC_OK);
    require(validate(&candidate, &mc_table_data, MC_TABLE_DATA_SIZE) == MC_OK);
    for (uint32_t tick = 0;; tick++) { /* it offers a fix on every tick, and leaves the schedule to the module */
        mc_input positional = {tick, 1, {0}, {0.0}, {0.0}};
        mc_command first = {{0.0}, 0.0, 0, 0, 0, 0};
        mc_command second;
        (void)estimate(&flight, tick, &belief);
        memcpy(positional.fix, belief.state, sizeof positional.fix);
        positional.fix[0] += 1e-3;
        const mc_input filled = field_by_field(tick, positional.fix);
        copy = flight;
        const mc_status status = step(&flight, &positional, &first);
        require(step(&copy, &filled, &second) == status && memcmp(&first, &second, sizeof first) == 0);
        require(idle_ticks(&copy) == idle_ticks(&flight));
        if (status & MC_FINISHED) {
            return 0;
        }
        require(tick != 25 || activate(&flight, &candidate) == MC_OK);
        printf("%lu %lx %a\n", (unsigned long)tick, (unsigned long)status, first.control[0]);
    }
}
