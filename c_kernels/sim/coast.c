/* The truth's integrator on its own, which flow maps are checked against. */
#include "truth.h"

void sim_coast(const sim_truth *truth, double start, double end, size_t count, double *states, double *causes) {
    const thrust none = {{{0}}, {{0}}};
    for (size_t first = 0; first < count; first += SIM_LANES) {
        motion body = {.time = spread(start), .step = spread(truth->first_step)};
        lane_mask used = {0};
        for (size_t lane = 0; lane < SIM_LANES && first + lane < count; lane++) {
            used[lane] = -1;
            for (size_t i = 0; i < MC_STATES; i++) {
                body.state[i][lane] = states[(first + lane) * MC_STATES + i];
            }
        }
        check_state(truth, &body, used);
        integrate(truth, &body, &none, spread(end), used);
        for (size_t lane = 0; lane < SIM_LANES && first + lane < count; lane++) {
            causes[first + lane] = body.cause[lane];
            for (size_t i = 0; i < MC_STATES; i++) {
                states[(first + lane) * MC_STATES + i] = body.state[i][lane];
            }
        }
    }
}
