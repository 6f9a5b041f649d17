/* The calling loop. Put your own navigation and thrusters in the place of the first two functions. */
#include <stdio.h>

#include "mc_table_data.h"
#include "midcourse.h"

/* On the ticks in updates.csv, set has_fix and fix, or has_reading and reading, in the units of INTERFACE.md. */
static void measure(mc_input *input) {
    input->has_fix = 0;
}

static void actuate(uint32_t tick, const double *control) {
    static int shown;
    if (control[0] != 0.0 && shown++ < 5) {
        printf("tick %lu: control[0] = %g\n", (unsigned long)tick, control[0]);
    }
}

int main(void) {
    static mc_flight flight;
    mc_status raised = mc_init(&flight, &mc_table_data, MC_TABLE_DATA_SIZE);
    if (raised != MC_OK) {
        printf("The table was refused with status 0x%lx.\n", (unsigned long)raised);
        return 1;
    }
    for (uint32_t tick = 0;; tick++) { /* in flight, a timer starts each pass */
        mc_input input = {0};
        mc_command command;
        input.tick = tick;
        measure(&input);
        const mc_status status = mc_step(&flight, &input, &command);
        actuate(tick, command.control); /* the command is safe whatever the status */
        if (status & MC_FINISHED) {
            printf("Flew %lu ticks. Flags raised: 0x%lx.\n", (unsigned long)tick, (unsigned long)raised);
            return 0;
        }
        raised |= status;
    }
}
