/* Replays a trial of the closed-loop simulator, tick by tick, and compares every command and status.
 *
 * trial.txt opens with the number of calls, 1 if commands are held or 0 if they are impulses, the difference
 * allowed, and 1 if a line follows with a first estimate and its root. Each call is then a line: its tick, its status,
 * its control, the number of measured values, and for each of those its channel and value.
 * The channels are the fix, the readings, the age of the fix and of each reading, and what the last burn delivered.
 * Ticks with no line were idle. */
#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include "mc_table_data.h"
#include "midcourse.h"

enum { AT_AGES = MC_CHANNELS, AT_DELIVERED = AT_AGES + 1 + MC_READINGS };

typedef struct {
    mc_input input;
    mc_timing timing;
    bool is_timed;
    mc_status status;
    double control[MC_CONTROLS];
} recorded_call;

static bool is_linked_table(FILE *file) {
    size_t at = 0;
    while (at < MC_TABLE_DATA_SIZE && fgetc(file) == mc_table_data.bytes[at]) {
        at++;
    }
    return at == MC_TABLE_DATA_SIZE && fgetc(file) == EOF;
}

static const char *byte_order(void) {
    const uint32_t one = 1;
    return *(const unsigned char *)&one == 1 ? "little" : "big";
}

static bool read_measurement(FILE *file, recorded_call *call) {
    mc_input *input = &call->input;
    int channel;
    double value;
    if (fscanf(file, "%d %lf", &channel, &value) != 2 || channel < 0 || channel >= AT_DELIVERED + MC_CONTROLS) {
        return false;
    }
    if (channel < MC_FIX_SIZE) {
        input->has_fix = 1;
        input->fix[channel] = value;
    } else if (channel < AT_AGES) {
        input->has_reading[channel - MC_FIX_SIZE] = 1;
        input->reading[channel - MC_FIX_SIZE] = value;
    } else if (channel == AT_AGES) {
        call->timing.fix_age = value;
    } else if (channel < AT_DELIVERED) {
        call->timing.reading_age[channel - AT_AGES - 1] = value;
    } else {
        call->timing.has_delivered = 1;
        call->timing.delivered[channel - AT_DELIVERED] = value;
    }
    call->is_timed = call->is_timed || channel >= AT_AGES;
    return true;
}

static bool read_call(FILE *file, recorded_call *call) {
    int measured = 0;
    memset(call, 0, sizeof *call);
    bool read = fscanf(file, "%" SCNu32 " %" SCNu32, &call->input.tick, &call->status) == 2;
    for (int i = 0; read && i < MC_CONTROLS; i++) {
        read = fscanf(file, "%lf", &call->control[i]) == 1;
    }
    read = read && fscanf(file, "%d", &measured) == 1;
    for (int i = 0; read && i < measured; i++) {
        read = read_measurement(file, call);
    }
    return read;
}

/* Runs one tick, and adds its flags to `raised`. Returns whether its command is the one expected. */
static bool agrees(mc_flight *flight, const recorded_call *call, double allowed, double *largest, mc_status *raised) {
    mc_command command;
    *raised |= mc_step_timed(flight, &call->input, call->is_timed ? &call->timing : NULL, &command, NULL);
    for (int i = 0; i < MC_CONTROLS; i++) {
        const double difference = fabs(command.control[i] - call->control[i]);
        if (!(difference <= allowed)) {
            printf("FAILED on tick %" PRIu32 ": control[%d] is %.17g, but the simulator's was %.17g.\n",
                   call->input.tick, i, command.control[i], call->control[i]);
            return false;
        }
        *largest = difference > *largest ? difference : *largest;
    }
    return true;
}

static bool take_first_estimate(mc_flight *flight, FILE *file) {
    static mc_belief belief;
    bool read = true;
    for (int i = 0; read && i < MC_STATES; i++) {
        read = fscanf(file, "%lf", &belief.state[i]) == 1;
    }
    for (int i = 0; read && i < MC_STATES * MC_STATES; i++) {
        read = fscanf(file, "%lf", &belief.root[i / MC_STATES][i % MC_STATES]) == 1;
    }
    return read && mc_set_estimate(flight, 0, &belief) == MC_OK;
}

static bool replay(mc_flight *flight, FILE *file) {
    recorded_call call;
    recorded_call idle;
    long calls = 0;
    int continuous = 0;
    int has_estimate = 0;
    double allowed = 0.0;
    double largest = 0.0;
    bool read = fscanf(file, "%ld %d %lf %d", &calls, &continuous, &allowed, &has_estimate) == 4 && calls > 0;
    read = read && (!has_estimate || take_first_estimate(flight, file));
    memset(&idle, 0, sizeof idle);
    for (; read && calls > 0; calls--, idle.input.tick++) {
        mc_status raised = MC_OK;
        if (!(read = read_call(file, &call))) {
            break;
        }
        for (; idle.input.tick < call.input.tick; idle.input.tick++) {
            if (!agrees(flight, &idle, allowed, &largest, &raised)) {
                return false;
            }
        }
        if (!agrees(flight, &call, allowed, &largest, &raised)) {
            return false;
        }
        if (raised != call.status) {
            printf("FAILED on tick %" PRIu32 ": the status is 0x%" PRIx32 ", but the simulator's was 0x%" PRIx32 ".\n",
                   call.input.tick, raised, call.status);
            return false;
        }
        if (continuous) {
            memcpy(idle.control, call.control, sizeof idle.control);
        }
    }
    if (!read) {
        printf("FAILED: the recorded trial is damaged or cut short.\n");
        return false;
    }
    printf("Passed: %" PRIu32 " commands compared; largest difference %g (%g allowed).\n", idle.input.tick, largest,
           allowed);
    return true;
}

int main(int count, char **words) {
    static mc_flight flight;
    FILE *table = count == 3 ? fopen(words[1], "rb") : NULL;
    FILE *trial = count == 3 ? fopen(words[2], "r") : NULL;
    const mc_status status = mc_init(&flight, &mc_table_data, MC_TABLE_DATA_SIZE);
    bool passed = false;
    if (table == NULL || trial == NULL) {
        printf("FAILED: give the paths of table.mct and trial.txt.\n");
    } else if (!is_linked_table(table)) {
        printf("FAILED: %s differs from the table that is linked in.\n", words[1]);
    } else if (status != MC_OK) {
        printf("FAILED: the table was refused with status 0x%" PRIx32 ".\n", status);
        if (strcmp(byte_order(), MC_TABLE_DATA_BYTE_ORDER) != 0) {
            printf("It is %s-endian, and this processor is not. Export with --byte-order %s, or set CC and RUN.\n",
                   MC_TABLE_DATA_BYTE_ORDER, byte_order());
        }
    } else {
        passed = replay(&flight, trial);
    }
    if (table != NULL) {
        fclose(table);
    }
    if (trial != NULL) {
        fclose(trial);
    }
    return passed ? 0 : 1;
}
