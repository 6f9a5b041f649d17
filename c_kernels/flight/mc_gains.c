#include <string.h>

#include "mc_law.h"

enum {
    GAINS_SERIES = MC_SECTION_LAW, /* in ticks: the reference, the feedforward and the gain; no command in its gaps */
    GAINS_SAMPLES, /* the ticks on which segments start; if there are none, the present estimate is used */
    GAINS_HOLD     /* how many ticks a continuous command is held for */
};

enum { AT_FEEDFORWARD = MC_STATES, AT_GAIN = MC_STATES + MC_CONTROLS, GAINS_WIDTH = AT_GAIN + MC_CONTROLS * MC_STATES };

MC_RARE bool mc_law_valid(const mc_table *table) {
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
           (table->cutoff == 0u || !table->continuous) && hold.count == 1 &&
           mc_is_whole(hold.values[0], 1.0, MC_LAST_TICK);
}

MC_RARE void mc_law_start(mc_law *law, const mc_table *table) {
    law->has_sample = table->cutoff > 0u; /* a fix on tick 0 may be too young for the first burn */
    memcpy(law->sample, table->section[MC_SECTION_START].values, sizeof law->sample);
}

static double earlier(double first, double second) {
    return second < first ? second : first;
}

static uint32_t more(uint32_t first, uint32_t second) {
    return second > first ? second : first;
}

/* How many of the table's burns are before `tick`. */
static uint32_t burns_before(const mc_table *table, uint32_t tick) {
    uint32_t size;
    const mc_section pieces = mc_series_pieces(table->section[GAINS_SERIES], GAINS_WIDTH, &size);
    return mc_rows_reached(pieces, size, tick - 1.0);
}

static uint32_t burns_between(const mc_table *table, uint32_t start, uint32_t end) {
    const uint32_t before = burns_before(table, start);
    return more(burns_before(table, end), before) - before;
}

/* The tick after that of a burn, by its number; or after the flight, if there are too few. */
static uint32_t after_burn(const mc_table *table, uint32_t number) {
    uint32_t size;
    const mc_section pieces = mc_series_pieces(table->section[GAINS_SERIES], GAINS_WIDTH, &size);
    const double *piece = mc_row(pieces, size, number);
    return (piece == NULL ? table->final_tick : mc_whole(piece[0], 0, table->final_tick)) + 1u;
}

/* How far the flight has come through the burns from `start` on. One that was too small to make counts once a later
 * one has been made. */
static uint32_t burns_made(const mc_law *law, const mc_table *old, const mc_navigator *navigator, uint32_t start) {
    const uint32_t logged = navigator->entries - mc_history_before(navigator, start);
    if (logged == 0u) {
        return 0;
    }
    const uint32_t last = navigator->log[mc_history_place(navigator, navigator->entries - 1u)].tick;
    return more(logged, burns_between(old, start, more(last + 1u, law->made_until)));
}

/* The sample outlives a table, so that one activated between an update and its burn still makes the burn. But it does
 * not know of the burns since it was taken, so as many of the new table's are passed over. */
MC_RARE mc_status mc_law_switch(mc_law *law, const mc_table *old, const mc_table *table, const mc_navigator *navigator,
                                uint32_t tick) {
    const mc_section samples = table->section[GAINS_SAMPLES];
    const uint32_t reached = mc_rows_reached(samples, 1, tick - 1.0);
    if (table->continuous || reached == 0u) {
        law->made_until = 0;
        return MC_OK;
    }
    const uint32_t start = (uint32_t)samples.values[reached - 1u];
    const uint32_t end = reached < samples.count ? (uint32_t)samples.values[reached] : table->final_tick + 1u;
    const uint32_t made = burns_made(law, old, navigator, start);
    law->made_until = made > 0u ? mc_whole(after_burn(table, burns_before(table, start) + made - 1u), 0, end) : 0u;
    return burns_between(table, start, tick) > more(made, burns_between(old, start, tick)) ? MC_LATE : MC_OK;
}

MC_RARE void mc_law_rewind(mc_law *law, const mc_table *table, uint32_t tick) {
    (void)table;
    law->has_sample = law->has_sample && law->sample_tick < more(tick, 1);
}

MC_RARE void mc_law_stream(mc_law *law, const mc_table *table, mc_stream *stream) {
    (void)table;
    mc_stream_values(stream, law->sample, MC_STATES);
    (void)mc_stream_count(stream, &law->sample_tick);
    (void)mc_stream_count(stream, &law->made_until);
    (void)mc_stream_flag(stream, &law->has_sample);
    (void)mc_stream_flag(stream, &law->behind);
}

static void take_sample(mc_law *law, const mc_situation *now) {
    memcpy(law->sample, now->estimate, sizeof law->sample);
    law->sample_tick = now->tick;
    law->has_sample = true;
}

/* With a cutoff, the sample follows the estimate for as long as that holds nothing too young for the next burn. */
MC_RARE static void follow_estimate(mc_law *law, const mc_table *table, const mc_situation *now) {
    const double burn = after_burn(table, burns_before(table, now->tick)) - 1.0;
    if (now->estimate != NULL && (now->updated || law->behind || !law->has_sample)) {
        law->behind = now->navigator->newest >= 0.0 && now->navigator->newest + table->cutoff > burn;
        if (!law->behind) {
            take_sample(law, now);
        }
    }
}

/* Makes the sample what `state`, which holds on `tick`, was or will be on the tick `start`. */
MC_RARE static void refer_to_start(mc_law *law, const mc_table *table, const mc_situation *now, const double *state,
                                   uint32_t tick, uint32_t start) {
    if (mc_history_carry(now->navigator, table, tick, start, state, law->sample)) {
        law->sample_tick = start;
        law->has_sample = true;
    }
}

/* The estimate that the gain multiplies, or NULL. Brings `next` forward to the start of the next segment. */
static const double *estimate_to_use(mc_law *law, const mc_table *table, const mc_situation *now, bool commands,
                                     double *next) {
    const mc_section samples = table->section[GAINS_SAMPLES];
    if (samples.count == 0) {
        return now->estimate;
    }
    const uint32_t reached = mc_rows_reached_near(samples, 1, now->tick, law->samples_reached);
    law->samples_reached = reached;
    if (reached < samples.count) {
        *next = earlier(*next, samples.values[reached]);
    }
    if (table->cutoff > 0u) {
        follow_estimate(law, table, now);
        *next = law->behind && commands ? now->tick + 1.0 : *next;
    }
    if (reached == 0) {
        return NULL;
    }
    const uint32_t start = mc_whole(samples.values[reached - 1], 0, now->tick);
    const bool is_fresh = table->cutoff == 0u && now->estimate != NULL && (start == now->tick || now->revised);
    const bool may_differ = table->cutoff > 0u || (table->format > 1u && law->sample_tick > start);
    if (is_fresh && (start == now->tick || (!commands && table->format > 1u))) {
        take_sample(law, now);
    } else if (is_fresh) {
        refer_to_start(law, table, now, now->estimate, now->tick, start);
    } else if (commands && law->has_sample && may_differ) {
        refer_to_start(law, table, now, law->sample, law->sample_tick, start);
    }
    return law->has_sample && law->sample_tick == start ? law->sample : NULL;
}

/* The feedforward alone, which is all of the command only if the gain is zero. */
MC_RARE static mc_status apply_feedforward(const double *row, double *control) {
    mc_status status = MC_OK;
    memcpy(control, row + AT_FEEDFORWARD, MC_CONTROLS * sizeof *control);
    for (int at = AT_GAIN; at < GAINS_WIDTH; at++) {
        status |= row[at] != 0.0 ? MC_NO_ESTIMATE : MC_OK;
    }
    return status;
}

static mc_status apply_gain(const double *row, const double *estimate, double *control) {
    if (estimate == NULL) {
        return apply_feedforward(row, control);
    }
    for (int i = 0; i < MC_CONTROLS; i++) {
        double sum = row[AT_FEEDFORWARD + i];
        for (int j = 0; j < MC_STATES; j++) {
            sum += row[AT_GAIN + i * MC_STATES + j] * (estimate[j] - row[j]);
        }
        control[i] = sum;
    }
    return MC_OK;
}

/* A burn's piece is constant, so its row is used where it lies. */
static mc_status apply_piece(const double *piece, uint32_t size, uint32_t tick, const double *estimate,
                             double *control) {
    double row[GAINS_WIDTH];
    const bool is_constant = size == 2u + GAINS_WIDTH;
    if (!is_constant) {
        mc_piece_at(piece, size, GAINS_WIDTH, tick, row);
    }
    return apply_gain(is_constant ? piece + 2 : row, estimate, control);
}

MC_EVENT mc_status mc_law_command(mc_law *law, const mc_table *table, const mc_situation *now, mc_command *command,
                                  uint32_t *due) {
    uint32_t size;
    const mc_section pieces = mc_series_pieces(table->section[GAINS_SERIES], GAINS_WIDTH, &size);
    const uint32_t reached = mc_rows_reached_near(pieces, size, now->tick, law->pieces_reached);
    law->pieces_reached = reached;
    const size_t upcoming = (size_t)reached * size;
    const double end = reached > 0 ? pieces.values[upcoming - size + 1] : 0.0;
    const bool commands = now->tick < end;
    double next = upcoming < pieces.count ? pieces.values[upcoming] : table->final_tick + 1.0;
    const double *estimate = estimate_to_use(law, table, now, commands, &next);
    mc_status status = MC_OK;
    if (commands && now->tick < law->made_until) {
        status = MC_ALREADY_MADE;
    } else if (commands) {
        status = apply_piece(pieces.values + (upcoming - size), size, now->tick, estimate, command->control);
        if (table->continuous) {
            next = earlier(next, earlier(end, now->tick + table->section[GAINS_HOLD].values[0]));
        }
    }
    *due = mc_whole(next, now->tick + 1u, table->final_tick + 1u);
    return status;
}
