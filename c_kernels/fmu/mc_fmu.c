#include "mc_fmu.h"

#include <float.h>
#include <math.h>
#include <string.h>

#include "mc_table_data.h"

#define DRIFT 1e-9      /* of the time flown: what an importer loses to rounding in summing ten million steps */
#define MOST_DRIFT 0.01 /* in ticks */
#define ALMOST_A_TICK (1.0 - 1e-6)
#define NEVER DBL_MAX

static double unit_of(const mc_fmu *fmu, int reference) {
    return fmu->value[MC_FMU_MODEL_UNITS] != 0.0 ? 1.0 : mc_fmu_variables[reference].unit;
}

static double input_of(const mc_fmu *fmu, int reference) {
    return fmu->value[reference] / unit_of(fmu, reference);
}

static void set_output(mc_fmu *fmu, int reference, double value) {
    fmu->value[reference] = value * unit_of(fmu, reference);
}

/* The first update that is not before `tick`. The list ends with one that never comes. */
static int update_from(double tick) {
    int low = 0;
    int high = MC_FMU_UPDATES;
    while (low < high) {
        const int middle = low + (high - low) / 2;
        if (mc_fmu_updates[middle].tick < tick) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

static bool is_update(double tick) {
    return mc_fmu_updates[update_from(tick)].tick == tick;
}

static bool is_on_open_tick(const mc_fmu *fmu) {
    return fmu->now == floor(fmu->now) && fmu->now >= fmu->next_tick;
}

/* The first tick that has not been run and may not be skipped. */
static double next_work(const mc_fmu *fmu) {
    const double idle = fmu->news.has_any ? 0.0 : (double)mc_idle_ticks(&fmu->flight);
    const double tick = fmin(fmu->next_tick + idle, mc_fmu_updates[update_from(fmu->next_tick)].tick);
    return tick <= MC_FMU_FINAL_TICK ? tick : NEVER;
}

static void raise_flags(mc_fmu *fmu, mc_status flags) {
    fmu->value[MC_FMU_STATUS] = (double)((mc_status)fmu->value[MC_FMU_STATUS] | flags);
}

/* A flag that stays up counts once for each tick, however many communication points that has. */
static bool is_news(mc_fmu *fmu, int flag) {
    if (fmu->value[flag] == 0.0) {
        fmu->quiet[flag] = 0.0;
        return false;
    }
    if (fmu->now < fmu->quiet[flag]) {
        return false;
    }
    fmu->quiet[flag] = fmu->now + ALMOST_A_TICK;
    return true;
}

/* Whether a source's new measurement may wait for the next tick. If so, this sets its flag and its age there. */
static bool admits(mc_fmu *fmu, int source, int age_input, uint8_t *given, double *age) {
    const int update = update_from(fmu->now);
    const bool is_due = is_on_open_tick(fmu) && is_update(fmu->now) && mc_fmu_updates[update].takes[source];
    const bool is_timed = fmu->value[age_input] != 0.0 || fmu->value[MC_FMU_OFF_SCHEDULE] != 0.0;
    if (!is_due && !is_timed) {
        raise_flags(fmu, MC_OFF_SCHEDULE);
        return false;
    }
    if (*given != 0) {
        raise_flags(fmu, MC_TOO_OLD); /* a tick takes one measurement from each source, so the earlier one is lost */
    }
    const double wait = (fmax(ceil(fmu->now), fmu->next_tick) - fmu->now) * MC_FMU_TICK;
    *age = input_of(fmu, age_input) + wait / mc_fmu_variables[MC_FMU_TIME].unit;
    *given = 1;
    fmu->news.is_timed = fmu->news.is_timed || is_timed;
    fmu->news.has_any = true;
    return true;
}

static void take_inputs(mc_fmu *fmu) {
    mc_input *input = &fmu->news.input;
    mc_timing *timing = &fmu->news.timing;
    if (is_news(fmu, MC_FMU_HAS_FIX) && admits(fmu, 0, MC_FMU_FIX_AGE, &input->has_fix, &timing->fix_age)) {
        for (int i = 0; i < MC_FIX_SIZE; i++) {
            input->fix[i] = input_of(fmu, MC_FMU_FIX + i);
        }
    }
    for (int i = 0; i < MC_READINGS; i++) {
        if (is_news(fmu, MC_FMU_HAS_READING + i) &&
            admits(fmu, 1 + i, MC_FMU_READING_AGE + i, &input->has_reading[i], &timing->reading_age[i])) {
            input->reading[i] = input_of(fmu, MC_FMU_READING + i);
        }
    }
#if !MC_FMU_CONTINUOUS
    if (is_news(fmu, MC_FMU_HAS_DELIVERED)) {
        for (int i = 0; i < MC_CONTROLS; i++) {
            timing->delivered[i] = input_of(fmu, MC_FMU_DELIVERED + i);
        }
        timing->has_delivered = 1;
        fmu->news.is_timed = fmu->news.has_any = true;
    }
#endif
}

/* Returns whether the command is a new one. */
static bool run_tick(mc_fmu *fmu, double tick) {
    mc_command command;
    bool changed = false;
    mc_fmu_news *news = &fmu->news;
    news->input.tick = (uint32_t)fmin(tick, MC_FMU_FINAL_TICK + 1.0);
    raise_flags(fmu, mc_step_timed(&fmu->flight, &news->input, news->is_timed ? &news->timing : NULL, &command, NULL));
    memset(news, 0, sizeof *news);
    fmu->next_tick = tick + 1.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        changed = changed || command.control[i] != fmu->control[i];
#if MC_FMU_CONTINUOUS
        fmu->control[i] = command.control[i];
        set_output(fmu, MC_FMU_CONTROL + i, command.control[i]);
#else
        const double impulse = command.control[i] * unit_of(fmu, MC_FMU_IMPULSE + i);
        fmu->value[MC_FMU_IMPULSE + i] += impulse;
        fmu->value[MC_FMU_TOTAL_IMPULSE + i] += impulse;
#endif
    }
    return changed;
}

static void show_schedule(mc_fmu *fmu) {
    const int update = update_from(fmu->now);
    const bool is_due = mc_fmu_updates[update].tick == fmu->now;
    fmu->value[MC_FMU_FIX_DUE] = is_due && mc_fmu_updates[update].takes[0];
    for (int i = 0; i < MC_READINGS; i++) {
        fmu->value[MC_FMU_READING_DUE + i] = is_due && mc_fmu_updates[update].takes[1 + i];
    }
}

static void show_estimate(mc_fmu *fmu) {
    mc_belief belief;
    const uint32_t tick = (uint32_t)fmin(floor(fmu->now), MC_FMU_FINAL_TICK + 1.0);
    const bool known = mc_estimate(&fmu->flight, tick, &belief) == MC_OK;
    fmu->value[MC_FMU_HAS_ESTIMATE] = known;
    for (int i = 0; i < MC_STATES; i++) {
        double variance = 0.0;
        for (int j = 0; known && j < MC_STATES; j++) {
            variance += belief.root[i][j] * belief.root[i][j];
        }
        set_output(fmu, MC_FMU_ESTIMATE + i, known ? belief.state[i] : 0.0);
        set_output(fmu, MC_FMU_SIGMA + i, sqrt(variance));
    }
}

mc_status mc_fmu_reset(mc_fmu *fmu) {
    memset(fmu, 0, sizeof *fmu);
    show_schedule(fmu);
    return mc_init(&fmu->flight, &mc_table_data, MC_TABLE_DATA_SIZE);
}

double mc_fmu_ticks(const mc_fmu *fmu, double time) {
    const double ticks = (time - fmu->start) / MC_FMU_TICK;
    const double nearest = floor(ticks + 0.5);
    const double rounding = DRIFT * nearest + 4.0 * DBL_EPSILON * fabs(time) / MC_FMU_TICK;
    return fabs(ticks - nearest) <= fmin(rounding, MOST_DRIFT) ? nearest : ticks;
}

double mc_fmu_time(const mc_fmu *fmu, double ticks) {
    return fmu->start + ticks * MC_FMU_TICK;
}

void mc_fmu_settle(mc_fmu *fmu, bool patient) {
    take_inputs(fmu);
    if (is_on_open_tick(fmu) && !(patient && is_update(fmu->now) && !fmu->news.has_any)) {
        (void)run_tick(fmu, fmu->now);
    }
    show_estimate(fmu);
}

/* Runs the ticks before `*end`, or brings that forward to the first of them which needs a communication point. */
static mc_fmu_outcome run_ticks_before(mc_fmu *fmu, double *end, bool may_return_early) {
    mc_fmu_outcome outcome = MC_FMU_REACHED;
    if (is_on_open_tick(fmu) && run_tick(fmu, fmu->now) && *end > fmu->next_tick) {
        if (!may_return_early) {
            *end = fmu->now;
            return MC_FMU_DELAYS_COMMAND;
        }
        *end = fmu->next_tick;
        outcome = MC_FMU_RETURNED_EARLY;
    }
    for (double tick = next_work(fmu); tick < *end; tick = next_work(fmu)) {
        if (may_return_early || is_update(tick) || run_tick(fmu, tick)) {
            *end = tick;
            return may_return_early  ? MC_FMU_RETURNED_EARLY
                   : is_update(tick) ? MC_FMU_PASSES_UPDATE
                                     : MC_FMU_PASSES_COMMAND;
        }
    }
    return outcome;
}

mc_fmu_outcome mc_fmu_advance(mc_fmu *fmu, double end, bool may_return_early, bool settled_after) {
    double stop = mc_fmu_ticks(fmu, end);
    fmu->value[MC_FMU_STATUS] = MC_OK;
#if !MC_FMU_CONTINUOUS
    memset(&fmu->value[MC_FMU_IMPULSE], 0, MC_CONTROLS * sizeof *fmu->value);
#endif
    take_inputs(fmu);
    const mc_fmu_outcome outcome = run_ticks_before(fmu, &stop, may_return_early);
    fmu->now = stop;
    fmu->value[MC_FMU_TIME] = outcome == MC_FMU_REACHED ? end : mc_fmu_time(fmu, stop);
    if (outcome != MC_FMU_REACHED && outcome != MC_FMU_RETURNED_EARLY) {
        return outcome;
    }
    const double last_passed = ceil(stop) - 1.0;
    if (last_passed >= fmu->next_tick) {
        (void)run_tick(fmu, last_passed); /* it is idle, but the estimate is then never far behind */
    }
    if (!settled_after && next_work(fmu) == stop && !is_update(stop)) {
        (void)run_tick(fmu, stop);
    }
    show_schedule(fmu);
    show_estimate(fmu);
    return outcome;
}

bool mc_fmu_next_event(const mc_fmu *fmu, double *tick) {
    *tick = next_work(fmu);
    return *tick < NEVER;
}
