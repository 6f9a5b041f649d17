#include "mc_screen.h"

/* A row of MC_SECTION_SPREADS opens with the standard deviation of each state about the reference. With no filter,
 * the reference follows, and then, by columns, the matrix that turns a deviation into independent unit numbers. */
enum {
    SPREAD_CENTRE = MC_STATES,
    SPREAD_WHITENING = 2 * MC_STATES,
    SPREAD_WIDTH = MC_FILTER == MC_FILTER_NONE ? (2 + MC_STATES) * MC_STATES : MC_STATES
};

MC_RARE bool mc_screen_valid(const mc_table *table) {
    return table->section[MC_SECTION_SPREADS].count % (uint32_t)SPREAD_WIDTH == 0u &&
           table->section[MC_SECTION_TRACK].count % (uint32_t)MC_STATES == 0u;
}

static void report_residual(const mc_update *update, int channel, double residual, double variance) {
    const double both[] = {residual, variance};
    if (update->residuals != NULL && mc_all_finite(both, 2)) {
        update->residuals->has_residual[channel] = 1;
        update->residuals->residual[channel] = residual;
        update->residuals->variance[channel] = variance;
    }
}

/* With no variance there is no sigma to count by. A square that is not a number is beyond any. */
static bool is_beyond(const mc_table *table, double square, double variance) {
    return !(square <= table->implausible * table->implausible * variance) && table->implausible > 0.0 &&
           variance > 0.0;
}

static mc_status verdict(mc_filter *filter, const mc_table *table, int source, bool is_wild) {
    uint8_t *doubts = &filter->doubts[source];
    if (!is_wild) {
        *doubts = 0;
        return MC_OK;
    }
    if (*doubts < mc_whole(table->section[MC_SECTION_SETTINGS].values[MC_SETTING_PATIENCE], 1, UINT8_MAX)) {
        ++*doubts;
        return MC_IMPLAUSIBLE;
    }
    *doubts = 0;
    return MC_GATE_REOPENED;
}

#if MC_FILTER == MC_FILTER_NONE

/* The reference at a time that has no update, carried on from the start of that time's step. */
MC_RARE static bool find_reference(const mc_table *table, const mc_update *update, mc_filter *reference) {
    uint32_t first;
    const double *start = mc_row(table->section[MC_SECTION_TRACK], MC_STATES, mc_step_at(table, update->time, &first));
    if (start == NULL) {
        return false;
    }
    mc_filter_place(reference, start, first);
    return mc_filter_carry(reference, table, update->control, first, update->time) == MC_OK && reference->known;
}

/* There is no prediction, so a fix is judged by its distance from the reference. The table's spread is what one gap
 * between fixes can bring. It is widened by as much as the last fix showed that the flight has strayed. */
MC_EVENT mc_status mc_screen_fix(mc_filter *filter, const mc_table *table, const mc_update *update) {
    const double *spread = mc_row(table->section[MC_SECTION_SPREADS], SPREAD_WIDTH, update->row);
    double units[MC_STATES] = {0.0};
    double square = 0.0;
    mc_filter reference;
    if (spread == NULL || !(update->on_schedule || find_reference(table, update, &reference))) {
        return MC_OK;
    }
    const double *centre = update->on_schedule ? &spread[SPREAD_CENTRE] : reference.values;
    for (int i = 0; i < MC_FIX_SIZE; i++) {
        mc_add_multiple(units, update->input->fix[i] - centre[i], &spread[SPREAD_WHITENING + i * MC_STATES]);
    }
    for (int i = 0; i < MC_STATES; i++) {
        square += units[i] * units[i];
    }
    for (int i = 0; i < MC_FIX_SIZE && update->residuals != NULL; i++) {
        report_residual(update, i, update->input->fix[i] - centre[i], spread[i] * spread[i]);
    }
    const double widening = filter->strayed > MC_FIX_SIZE ? filter->strayed / MC_FIX_SIZE : 1.0;
    const mc_status status = verdict(filter, table, MC_FIX_SOURCE, is_beyond(table, square, widening));
    if (status != MC_IMPLAUSIBLE) {
        filter->strayed = square;
    }
    return status;
}

#else

/* A filter's variance leaves out what it does not model, such as a missed burn. This share of the table's spread is
 * added for that. At the default of 1,000 sigmas, nothing within ten times the spread is implausible. */
#define UNMODELLED_SHARE 0.01

static double unmodelled_variance(const mc_table *table, const mc_update *update, int state) {
    const double *spread = mc_row(table->section[MC_SECTION_SPREADS], SPREAD_WIDTH, update->row);
    const double sigma = spread == NULL ? 0.0 : UNMODELLED_SHARE * spread[state];
    return sigma * sigma;
}

static double fix_variance(const mc_table *table, const mc_update *update, int state) {
    const double *sigmas = table->section[MC_SECTION_NOISE].values;
#if MC_FIX_AXES
    double variance = 0.0;
    for (int j = 0; j < MC_FIX_SIZE; j++) {
        const double part = update->factor * sigmas[j] * update->axes.columns[j * MC_FIX_SIZE + state];
        variance += part * part;
    }
    return variance;
#else
    const double sigma = update->factor * sigmas[state];
    return sigma * sigma;
#endif
}

MC_EVENT mc_status mc_screen_fix(mc_filter *filter, const mc_table *table, const mc_update *update) {
    bool is_wild = false;
    for (int i = 0; i < MC_FIX_SIZE && filter->known; i++) {
        const double residual = update->input->fix[i] - filter->values[i];
        double variance = fix_variance(table, update, i);
        for (int at = MC_STATES + i; at < MC_FILTER_VALUES; at += MC_STATES) {
            variance += filter->values[at] * filter->values[at];
        }
        report_residual(update, i, residual, variance);
        is_wild = is_wild || is_beyond(table, residual * residual, variance + unmodelled_variance(table, update, i));
    }
    return verdict(filter, table, MC_FIX_SOURCE, is_wild);
}

#if MC_READINGS > 0
mc_status mc_screen_reading(mc_filter *filter, const mc_table *table, const mc_update *update, int reading,
                            const double *row, double residual, double variance) {
    double widened = variance;
    for (int i = 0; i < MC_STATES; i++) {
        widened += row[i] * row[i] * unmodelled_variance(table, update, i);
    }
    report_residual(update, MC_FIX_SIZE + reading, residual, variance);
    return verdict(filter, table, 1 + reading, is_beyond(table, residual * residual, widened));
}
#endif

#endif
