#include <string.h>

#include "mc_law.h"

enum {
    GAINS_SERIES = MC_SECTION_LAW, /* in ticks: the reference, the feedforward and the gain; no command in its gaps */
    GAINS_SAMPLES, /* the ticks on which segments start; if there are none, the present estimate is used */
    GAINS_HOLD     /* how many ticks a continuous command is held for */
};

enum { AT_FEEDFORWARD = MC_STATES, AT_GAIN = MC_STATES + MC_CONTROLS, GAINS_WIDTH = AT_GAIN + MC_CONTROLS * MC_STATES };

bool mc_law_valid(const mc_table *table) {
    const mc_section hold = table->section[GAINS_HOLD];
    uint32_t size;
    if (!mc_series_valid(table->section[GAINS_SERIES], GAINS_WIDTH)) {
        return false;
    }
    const mc_section pieces = mc_series_pieces(table->section[GAINS_SERIES], GAINS_WIDTH, &size);
    for (uint32_t at = 0; at < pieces.count; at += size) {
        if (!mc_is_whole(pieces.values[at + 1], 1.0, table->final_tick + 1.0)) {
            return false;
        }
    }
    return mc_rows_valid(table, pieces, size) && mc_rows_valid(table, table->section[GAINS_SAMPLES], 1) &&
           hold.count == 1 && mc_is_whole(hold.values[0], 1.0, MC_LAST_TICK);
}

void mc_law_start(mc_law *law, const mc_table *table) {
    /* The sample outlives a table, so that one activated between an update and its burn still makes the burn. */
    (void)law;
    (void)table;
}

static double earlier(double first, double second) {
    return second < first ? second : first;
}

/* The estimate that the gain multiplies, or NULL. Brings `next` forward to the start of the next segment. */
static const double *estimate_to_use(mc_law *law, mc_section samples, const mc_situation *now, double *next) {
    if (samples.count == 0) {
        return now->estimate;
    }
    const uint32_t reached = mc_rows_reached(samples, 1, now->tick);
    if (reached < samples.count) {
        *next = earlier(*next, samples.values[reached]);
    }
    if (reached == 0) {
        return NULL;
    }
    if (samples.values[reached - 1] == now->tick && now->estimate != NULL) {
        memcpy(law->sample, now->estimate, sizeof law->sample);
        law->sample_tick = now->tick;
        law->has_sample = true;
    }
    return law->has_sample && law->sample_tick == samples.values[reached - 1] ? law->sample : NULL;
}

static mc_status apply_gain(const double *row, const double *estimate, double *control) {
    mc_status status = MC_OK;
    for (int i = 0; i < MC_CONTROLS; i++) {
        const double *gain = row + AT_GAIN + i * MC_STATES;
        double sum = row[AT_FEEDFORWARD + i];
        for (int j = 0; j < MC_STATES; j++) {
            if (estimate != NULL) {
                sum += gain[j] * (estimate[j] - row[j]);
            } else if (gain[j] != 0.0) {
                status = MC_NO_ESTIMATE;
            }
        }
        control[i] = sum;
    }
    return status;
}

mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                         uint32_t *due) {
    uint32_t size;
    const mc_section pieces = mc_series_pieces(table->section[GAINS_SERIES], GAINS_WIDTH, &size);
    const uint32_t reached = mc_rows_reached(pieces, size, now->tick);
    const size_t upcoming = (size_t)reached * size;
    const double end = reached > 0 ? pieces.values[upcoming - size + 1] : 0.0;
    double next = upcoming < pieces.count ? pieces.values[upcoming] : table->final_tick + 1.0;
    const double *estimate = estimate_to_use(law, table->section[GAINS_SAMPLES], now, &next);
    mc_status status = MC_OK;
    if (now->tick < end) {
        double row[GAINS_WIDTH];
        mc_series_at(table->section[GAINS_SERIES], GAINS_WIDTH, now->tick, row);
        status = apply_gain(row, estimate, command->control);
        if (table->section[MC_SECTION_SETTINGS].values[MC_SETTING_CONTINUOUS] != 0.0) {
            next = earlier(next, earlier(end, now->tick + table->section[GAINS_HOLD].values[0]));
        }
    }
    *due = (uint32_t)next;
    return status;
}
