/* Step control. Each step is taken whole and in two halves, and the two must agree in every degree of every state:
 * about an equilibrium the constant parts alone would allow any step. */
#include "collocation.h"

#include <float.h>
#include <math.h>
#include <string.h>

#define METHOD_ORDER (2 * WIDTH)
#define HALVING_GAIN 1024.0 /* how much better the halves are taken to be; for short steps it is 65536 */
#define SHORTEST_STEP 1e-13 /* of the span */
#define SWITCH_STEP 1e-11   /* of the span: the longest step in which a branch may change sides */

typedef struct {
    taylor_flow *flow;
    collocation method;
    double *whole, *half, *halves; /* the state after each */
    double *sizes, *gaps;          /* for each degree and state */
} stepper;

/* The largest difference between the whole step and its halves, as a share of the size of its state and degree. */
static double disagreement(const stepper *work) {
    const taylor_algebra *algebra = work->flow->algebra;
    const int states = work->method.states, count = (algebra->order + 1) * states;
    const size_t length = terms_to(algebra, algebra->order);
    for (int place = 0; place < count; place++) {
        const size_t row = place % states * length;
        double size = DBL_MIN, gap = 0.0;
        for (size_t at = row + algebra->starts[place / states]; at < row + terms_to(algebra, place / states); at++) {
            const double difference = fabs(work->whole[at] - work->halves[at]);
            const double value = fabs(work->halves[at]) + fabs(work->half[at]);
            if (!isfinite(difference)) {
                return INFINITY;
            }
            gap = difference > gap ? difference : gap;
            size = value > size ? value : size;
        }
        work->sizes[place] = size;
        work->gaps[place] = gap;
    }
    double worst = 0.0;
    for (int d = 0; d <= algebra->order; d++) {
        double context = 0.0; /* the largest size in this degree and the one beside it */
        for (int place = most(d - 1, 0) * states; place < least((most(d, 1) + 1) * states, count); place++) {
            context = fmax(context, work->sizes[place]);
        }
        for (int place = d * states; place < (d + 1) * states; place++) {
            worst = fmax(worst, work->gaps[place] / (work->sizes[place] + NEGLIGIBLE * context));
        }
    }
    return worst;
}

/* The estimated error of a step, as a multiple of the tolerance. Its result is in `halves`. */
static double try_step(const stepper *work, double step) {
    const collocation *method = &work->method;
    const taylor_flow *flow = work->flow;
    memset(method->rates.branches, 0, flow->rates->length);
    if (!collocation_step(method, flow->time, step, flow->state, work->whole) ||
        !collocation_step(method, flow->time, step / 2, flow->state, work->half) ||
        !collocation_step(method, flow->time + step / 2, step / 2, work->half, work->halves)) {
        return INFINITY;
    }
    collocation_probe(method, flow->time + step, work->halves); /* a branch may switch after the last stage */
    return disagreement(work) / (HALVING_GAIN * flow->tolerance);
}

/* The notes on the branches that changed sides in the last step. */
static int switches(const machine *rates) {
    int notes = 0;
    for (int index = 0; index < rates->program->length; index++) {
        const int taken = rates->branches[index];
        notes |= (taken & TOOK_FIRST) && (taken & TOOK_SECOND) ? taken : 0;
    }
    return notes;
}

static taylor_outcome advance(const stepper *work, size_t bytes) {
    taylor_flow *flow = work->flow;
    const double span = fmax(fabs(flow->end - flow->time), 0.01 * fabs(flow->end));
    while (flow->time != flow->end) {
        if (flow->steps_left-- <= 0) {
            return TAYLOR_TOO_MANY_STEPS;
        }
        const double left = flow->end - flow->time;
        const double step = left / fmax(1.0, ceil(fabs(left) / flow->step));
        const double error = try_step(work, step);
        const int switched = isfinite(error) && !flow->smooth ? switches(&work->method.rates) : 0;
        const bool crossing = switched && fabs(step) <= SWITCH_STEP * span;
        if (crossing && (switched & CHOSE_BY_VARIABLES)) {
            return TAYLOR_SWITCHED; /* the time of the switch would depend on the variables */
        }
        const double growth = fmin(fmax(0.85 * pow(error, -1.0 / (METHOD_ORDER + 1)), 0.3), 4.0);
        flow->step = fabs(step) * (crossing ? 1e6 : switched ? 0.4 : growth);
        if (crossing || (!switched && error <= 1.0)) {
            memcpy(flow->state, work->halves, bytes);
            flow->time = step == left ? flow->end : flow->time + step;
        } else if (flow->step < SHORTEST_STEP * span) {
            return TAYLOR_SINGULAR;
        }
    }
    return TAYLOR_ARRIVED;
}

size_t taylor_integrate(taylor_flow *flow, void *workspace) {
    arena memory = {workspace, 0};
    const size_t states = flow->rates->outputs,
                 bytes = states * terms_to(flow->algebra, flow->algebra->order) * sizeof(double);
    stepper work = {.flow = flow, .method = collocation_take(&memory, flow)};
    work.whole = arena_take(&memory, 1, bytes);
    work.half = arena_take(&memory, 1, bytes);
    work.halves = arena_take(&memory, 1, bytes);
    work.sizes = arena_take(&memory, states * (flow->algebra->order + 1), sizeof(double));
    work.gaps = arena_take(&memory, states * (flow->algebra->order + 1), sizeof(double));
    if (workspace) {
        flow->outcome = advance(&work, bytes);
    }
    return arena_size(&memory);
}
