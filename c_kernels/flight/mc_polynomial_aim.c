/* A map starts extremals on its own tick only. After a late fix or a new table, the one that is wanted passes through
 * the present state. Newton's method finds the start on the map's tick that leads there. */
#include <math.h>
#include <string.h>

#include "mc_integrate.h"
#include "mc_polynomial_map.h"
#include "mc_polynomial_parts.h"

#define MOST_AIMS 6         /* iterations; flight/work.py counts on this and the next */
#define MOST_AIM_STEPS 64u  /* of the integrator, for each extremal that is tried */
#define NUDGE 1e-6          /* of a state's size, for the derivatives by differences */
#define LEAST_SIZE 1e-3     /* of the largest state, for a state that is zero */
#define AIM_TOLERANCE 1e-10 /* of a state's size */
#define STEP_TOLERANCE 1e-8 /* the same, for the change when the integrator's steps are halved */

typedef struct {
    const mc_table *table;
    const double *map;
    const double *state; /* to pass through */
    double at;
    double sizes[MC_STATES];
    uint32_t steps;
} aiming;

/* Flies an extremal from `start`, and gives how far it passes from the state, in units of each state's size. */
static mc_status try_start(const aiming *aim, const double *start, mc_extremal *extremal, double *miss) {
    const mc_status status = mc_extremal_start(extremal, aim->table, aim->map, start);
    mc_extremal_move(extremal, aim->table, aim->at, aim->steps, MC_MOST_LEVELS);
    for (int i = 0; i < MC_STATES; i++) {
        miss[i] = (extremal->values[i] - aim->state[i]) / aim->sizes[i];
    }
    return status;
}

static bool is_within(const double *miss, double tolerance) {
    bool within = true;
    for (int i = 0; i < MC_STATES; i++) {
        within = within && fabs(miss[i]) <= tolerance;
    }
    return within;
}

/* Gauss-Jordan elimination with partial pivoting. The last column, over the diagonal, is then the solution. */
static void eliminate_rows(double rows[MC_STATES][MC_STATES + 1]) {
    for (int column = 0; column < MC_STATES; column++) {
        double pivot[MC_STATES + 1];
        int best = column;
        for (int i = column + 1; i < MC_STATES; i++) {
            best = fabs(rows[i][column]) > fabs(rows[best][column]) ? i : best;
        }
        for (int j = 0; j <= MC_STATES; j++) {
            pivot[j] = rows[best][j];
            rows[best][j] = rows[column][j];
        }
        for (int i = 0; i < MC_STATES; i++) {
            const double factor = rows[i][column] / pivot[column];
            for (int j = 0; j <= MC_STATES; j++) {
                rows[i][j] = i == column ? pivot[j] : rows[i][j] - factor * pivot[j];
            }
        }
    }
}

static void improve_start(const aiming *aim, double *start, const double *miss) {
    double rows[MC_STATES][MC_STATES + 1];
    for (int j = 0; j < MC_STATES; j++) {
        double nudged[MC_STATES];
        double changed[MC_STATES];
        mc_extremal extremal;
        memcpy(nudged, start, sizeof nudged);
        nudged[j] += NUDGE * aim->sizes[j];
        (void)try_start(aim, nudged, &extremal, changed);
        for (int i = 0; i < MC_STATES; i++) {
            rows[i][j] = (changed[i] - miss[i]) / NUDGE;
        }
        rows[j][MC_STATES] = miss[j];
    }
    eliminate_rows(rows);
    for (int i = 0; i < MC_STATES; i++) {
        start[i] -= aim->sizes[i] * rows[i][MC_STATES] / rows[i][i];
    }
}

static void find_sizes(aiming *aim) {
    double largest = 0.0;
    for (int i = 0; i < MC_STATES; i++) {
        aim->sizes[i] = fabs(aim->state[i]) + fabs(aim->map[MC_MAP_CENTRE + i]);
        largest = aim->sizes[i] > largest ? aim->sizes[i] : largest;
    }
    for (int i = 0; i < MC_STATES; i++) {
        aim->sizes[i] += largest > 0.0 ? LEAST_SIZE * largest : 1.0;
    }
}

MC_RARE mc_status mc_extremal_through(mc_extremal *extremal, const mc_table *table, double at, const double *state) {
    aiming aim = {.table = table, .map = mc_extremal_map(table, at), .state = state, .at = at};
    double start[MC_STATES];
    double miss[MC_STATES];
    mc_extremal found;
    aim.steps = mc_extremal_steps(table, at - aim.map[0], MOST_AIM_STEPS);
    find_sizes(&aim);
    memcpy(start, aim.map + MC_MAP_CENTRE, sizeof start);
    (void)try_start(&aim, start, &found, miss);
    for (int i = 0; i < MOST_AIMS && !is_within(miss, AIM_TOLERANCE); i++) {
        improve_start(&aim, start, miss);
        (void)try_start(&aim, start, &found, miss);
    }
    aim.steps *= 2u;
    const mc_status status = try_start(&aim, start, &found, miss);
    if (!is_within(miss, STEP_TOLERANCE)) {
        return MC_UNCONVERGED;
    }
    *extremal = found;
    return status;
}
