/* The truth's integrator on its own, which flow maps are checked against. */
#include "encke.h"

void sim_coast(const sim_truth *truth, const sim_steps *steps, double start, double end, size_t count,
               sim_flown *flights) {
    const thrust none = {.random = NULL};
    for (size_t first = 0; first < count; first += SIM_LANES) {
        motion body = {.time = spread(start), .step = spread(truth->first_step)};
        lane_mask used = {0};
        for (size_t lane = 0; lane < SIM_LANES && first + lane < count; lane++) {
            used[lane] = -1;
            for (int i = 0; i < SIM_STATES; i++) {
                body.state[i][lane] = flights[first + lane].state[i];
            }
            for (int i = 0; i < SIM_CONDITIONS; i++) {
                body.seen.counts[i][lane] = flights[first + lane].counts[i];
            }
        }
        check_state(truth, &body, used);
        follow_steps(truth, steps, start, &body, &none, used);
        integrate(truth, &body, &none, spread(end), used);
        for (size_t lane = 0; lane < SIM_LANES && first + lane < count; lane++) {
            sim_flown *flown = &flights[first + lane];
            flown->cause = body.cause[lane];
            flown->time = body.time[lane];
            for (int i = 0; i < SIM_STATES; i++) {
                flown->state[i] = body.state[i][lane];
            }
            for (int i = 0; i < SIM_CONDITIONS; i++) {
                flown->counts[i] = body.seen.counts[i][lane];
            }
            for (int i = 0; i < SIM_OUTPUTS; i++) {
                flown->outputs[i] = body.seen.is_taken[i][lane] ? body.seen.values[i][lane] : NAN;
            }
        }
    }
}
