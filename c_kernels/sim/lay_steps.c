/* Choosing the steps of Encke's method, from a path and some flights near it. */
#include "encke.h"

#define LONGEST_REACH 1e6   /* times the tolerance: the path's own error, past which the estimate of it means little */
#define PATH_TOLERANCE 0.01 /* of the trials' */

enum { PROBE_VECTORS = SIM_PROBES / SIM_LANES };

typedef struct {
    motion path; /* the same in every lane */
    motion probes[PROBE_VECTORS];
} formation;

static const thrust COASTING = {.random = NULL};

/* Fills in the known errors of a step, and returns the square of the path's own over what is allowed. */
static double move_path(const sim_truth *truth, motion *middle, laid_step *laid) {
    sim_truth strict = *truth;
    step tried = {.length = laid->end - middle->time};
    const lanes end = spread(laid->end);
    const double squared_error =
        try_step(truth, middle, &COASTING, end, &NO_KNOWN_ERRORS, &tried)[0] / (LONGEST_REACH * LONGEST_REACH);
    strict.tolerance = fmax(PATH_TOLERANCE * truth->tolerance, 1e-15);
    integrate(&strict, middle, &COASTING, end, ~(lane_mask){0});
    for (int i = 0; i < SIM_MOVING; i++) {
        laid->known.defect[i] = middle->state[i][0] - tried.next[i][0];
        laid->known.fifth[i] = weighted_stages(DOP853_E5, STAGES, &tried, i)[0];
        laid->known.third[i] = weighted_stages(DOP853_E3, STAGES, &tried, i)[0];
    }
    return lasts(middle)[0] ? squared_error : (double)INFINITY;
}

/* Moves them all over one step, and returns the square of the worst error over what is allowed. */
static double move_all(const sim_truth *truth, formation *all, laid_step *laid) {
    const double start = all->path.time[0];
    double worst = move_path(truth, &all->path, laid);
    for (motion *probe = all->probes; probe < all->probes + PROBE_VECTORS; probe++) {
        step tried;
        const lanes squared_error = try_laid_step(truth, probe, &COASTING, start, laid, &tried);
        for (int lane = 0; lane < SIM_LANES; lane++) {
            worst = squared_error[lane] <= worst ? worst : fmin(squared_error[lane], INFINITY); /* which drops a NaN */
        }
        memcpy(probe->state, tried.next, sizeof tried.next);
        probe->time = spread(laid->end);
    }
    return worst;
}

int sim_lay_steps(const sim_truth *truth, double start, double end, const double *centre, const double *probes,
                  int room, double *rows) {
    laid_step *laid = (laid_step *)rows;
    formation all = {.path = {.time = spread(start), .step = spread(truth->first_step)}};
    for (int probe = 0; probe < SIM_PROBES; probe++) {
        all.probes[probe / SIM_LANES].time = spread(start);
        for (int i = 0; i < SIM_STATES; i++) {
            all.path.state[i] = spread(centre[i]);
            all.probes[probe / SIM_LANES].state[i][probe % SIM_LANES] = probes[probe * SIM_STATES + i];
        }
    }
    double wanted = (end - start) / room;
    for (int count = 0, tries = 4 * room + 16; count < room && tries > 0; tries--) {
        const double time = all.path.time[0];
        const double stop = next_stop(truth, all.path.time, spread(end))[0];
        formation moved = all;
        laid[count].end = wanted >= stop - time ? stop : time + fmin(wanted, 0.5 * (stop - time));
        const double worst = move_all(truth, &moved, &laid[count]);
        wanted = (laid[count].end - time) * step_factor(spread(worst))[0];
        if (worst <= 1.0) {
            all = moved;
            if (laid[count++].end == end) {
                return count;
            }
        }
    }
    return 0;
}
