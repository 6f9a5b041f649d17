/* Encke's method: only the deviation from a known path has to be integrated, and that allows far longer steps.
 *
 * All trials take the same steps, which are laid beforehand. A step's error along the path itself is known, so it is
 * taken off each trial's result and off its estimate of the error. What is left is in proportion to the deviation. */
#ifndef SIM_ENCKE_H
#define SIM_ENCKE_H

#include <string.h>

#include "truth.h"

#define LAID_SHARE 0.4 /* of the tolerance, that a laid step may use. Plain steps aim at about as much. */

typedef struct {
    double end; /* time */
    known_errors known;
} laid_step;

/* Returns the square of the error over what is allowed. It is infinite where the step comes close to a failure
 * distance, as the curve between its ends is not accurate. */
static inline lanes try_laid_step(const sim_truth *truth, const motion *body, const thrust *under, double start,
                                  const laid_step *laid, step *tried) {
    tried->length = spread(laid->end - start);
    const lanes squared_error =
        try_step(truth, body, under, spread(laid->end), &laid->known, tried) * (1.0 / (LAID_SHARE * LAID_SHARE));
    return has_boundary(truth) ? choose(comes_close(truth, body, tried, STAGES), spread(INFINITY), squared_error)
                               : squared_error;
}

/* Moves the lanes `which` from `start` over all the steps. One for which a step is too long takes its own there. */
static void follow_steps(const sim_truth *truth, const sim_steps *steps, double start, motion *body,
                         const thrust *under, lane_mask which) {
    const laid_step *laid = (const laid_step *)steps->rows;
    for (int index = 0; index < steps->count; start = laid[index++].end) {
        step tried;
        const lane_mask fits = try_laid_step(truth, body, under, start, &laid[index], &tried) <= 1.0;
        const lane_mask moving = which & lasts(body);
        const lanes end = spread(laid[index].end);
        if (!any(~(moving & fits))) { /* as is usual; the next step then need not wait for this one's error */
            memcpy(body->state, tried.next, SIM_MOVING * sizeof(lanes));
            body->time = end;
            continue;
        }
        for (int i = 0; i < SIM_MOVING; i++) {
            body->state[i] = choose(moving & fits, tried.next[i], body->state[i]);
        }
        body->time = choose(moving & fits, end, body->time);
        body->step = choose(moving & ~fits, 0.5 * tried.length, body->step);
        integrate(truth, body, under, end, moving & ~fits);
    }
}

#endif
