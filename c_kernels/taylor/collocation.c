#include "collocation.h"

#include <math.h>
#include <string.h>

#define MOST_ITERATIONS 12
#define SETTLED 1e-8 /* two corrections this small leave the stages, and the system's matrix, at rounding error */
#define BATCH 8      /* terms solved together, so that the matrix is read once for all of them */

collocation collocation_take(arena *memory, const taylor_flow *flow) {
    const taylor_algebra *algebra = flow->algebra;
    const int states = flow->rates->outputs, inputs = flow->rates->inputs, terms = terms_to(algebra, algebra->order);
    collocation method = {.flow = flow, .states = states};
    method.rates = machine_take(memory, algebra, flow->rates);
    method.slopes = machine_take(memory, flow->tangent, flow->rates);
    method.stages = arena_take(memory, inputs, sizeof(polynomial));
    method.tangent_stages = polynomials_take(memory, flow->tangent, inputs, 1);
    method.inverse = arena_take(memory, (size_t)states * WIDTH * states, sizeof(octet));
    method.residuals = arena_take(memory, states * BATCH, sizeof(octet));
    method.corrections = arena_take(memory, states * BATCH, sizeof(octet));
    method.coupled = arena_take(memory, states * states, sizeof(bool));
    method.pivots = arena_take(memory, states * WIDTH, sizeof(int));
    for (int index = 0; index < inputs; index++) {
        const double *row = index > states ? flow->parameters + (size_t)(index - states - 1) * terms : NULL;
        const polynomial *stage = polynomials_take(memory, algebra, 1, row ? row_degree(algebra, row) : algebra->order);
        if (stage) {
            method.stages[index] = *stage;
        }
        if (stage && row) {
            polynomial_spread(algebra, &method.stages[index], row);
            method.tangent_stages[index].terms[0] = stage->terms[0];
        }
    }
    return method;
}

static size_t row_length(const collocation *method) {
    return terms_to(method->flow->algebra, method->flow->algebra->order);
}

/* Sets every stage's part of degree d to that of the state. */
static void start_degree(const collocation *method, int d, const double *state) {
    const taylor_algebra *algebra = method->flow->algebra;
    for (int index = 0; index < method->states; index++, state += row_length(method)) {
        polynomial *stage = &method->stages[1 + index];
        for (int term = algebra->starts[d], end = terms_to(algebra, d); term < end; term++) {
            stage->terms[term] = state[term] - (octet){0};
        }
        stage->degree = d;
    }
}

void collocation_probe(const collocation *method, double time, const double *state) {
    method->stages[0].terms[0] = time - (octet){0};
    start_degree(method, 0, state);
    machine_run(&method->rates, 0, method->stages);
}

/* The integral of `rate` from the step's start to each stage. */
static void integrate_stages(const collocation *method, double step, const octet *rate, octet *integral) {
    octet sum = {0};
    EACH_LANE(stage) {
        octet column;
        memcpy(&column, method->flow->integration + stage * WIDTH, sizeof column);
        sum += (*rate)[stage] * column;
    }
    *integral = step * sum;
}

/* Gauss-Jordan elimination in place, on a matrix whose rows are `width` octets long. */
static bool invert(octet *matrix, int width, int *pivots) {
    const int size = width * WIDTH;
#define ELEMENT(row, column) matrix[(row) * width + (column) / WIDTH][(column) % WIDTH]
    for (int k = 0; k < size; k++) {
        int pivot = k;
        for (int row = k + 1; row < size; row++) {
            pivot = fabs(ELEMENT(row, k)) > fabs(ELEMENT(pivot, k)) ? row : pivot;
        }
        const double factor = 1.0 / ELEMENT(pivot, k);
        if (!isfinite(factor)) {
            return false;
        }
        pivots[k] = pivot;
        ELEMENT(pivot, k) = 1.0;
        for (int part = 0; part < width; part++) {
            const octet scaled = factor * matrix[pivot * width + part];
            matrix[pivot * width + part] = matrix[k * width + part];
            matrix[k * width + part] = scaled;
        }
        for (int row = 0; row < size; row++) {
            const double multiple = ELEMENT(row, k);
            if (row != k && multiple != 0.0) {
                for (int part = 0; part < width; part++) {
                    matrix[row * width + part] -= multiple * matrix[k * width + part];
                }
                ELEMENT(row, k) = -multiple * factor;
            }
        }
    }
    for (int k = size - 1; k >= 0; k--) {
        for (int row = 0; pivots[k] != k && row < size; row++) {
            const double held = ELEMENT(row, k);
            ELEMENT(row, k) = ELEMENT(row, pivots[k]);
            ELEMENT(row, pivots[k]) = held;
        }
    }
#undef ELEMENT
    return true;
}

/* Runs `slopes` at the stages' constant parts, and inverts the Jacobian of the collocation equations. */
static bool linearise(const collocation *method, double step) {
    const int states = method->states;
    method->tangent_stages[0].terms[0] = method->stages[0].terms[0];
    for (int index = 1; index <= states; index++) {
        polynomial *stage = &method->tangent_stages[index];
        polynomial_extend(method->flow->tangent, stage, 1);
        stage->terms[0] = method->stages[index].terms[0];
        stage->terms[index] = 1.0 - (octet){0};
    }
    machine_run(&method->slopes, 1, method->tangent_stages);
    for (int column = 0; column < states * WIDTH; column++) {
        const int by = column / WIDTH, stage = column % WIDTH;
        for (int index = 0; index < states; index++) {
            const polynomial *rate = machine_output(&method->slopes, index);
            const double slope = rate->degree > 0 ? rate->terms[1 + by][stage] : 0.0;
            EACH_LANE(lane) {
                const double effect = step * slope * method->flow->integration[stage * WIDTH + lane];
                method->inverse[column * states + index][lane] = (index == by && lane == stage) - effect;
            }
        }
    }
    if (!invert(method->inverse, states, method->pivots)) {
        return false;
    }
    memset(method->coupled, 0, states * states * sizeof(bool));
    for (int place = 0; place < states * WIDTH * states; place++) {
        method->coupled[place % states * states + place / states / WIDTH] |= !is_zero(&method->inverse[place]);
    }
    return true;
}

/* The corrections for a batch of residuals. Both are indexed by state and term. */
static void solve(const collocation *method) {
    const int states = method->states;
    for (int index = 0; index < states; index++) {
        octet sums[BATCH] = {{0}};
        for (int by = 0; by < states; by++) {
            const octet *columns = method->inverse + by * WIDTH * states + index;
            if (!method->coupled[index * states + by]) {
                continue;
            }
            const double *residuals = (const double *)(method->residuals + by * BATCH);
            EACH_LANE(stage) {
                for (int term = 0; term < BATCH; term++) {
                    sums[term] += residuals[term * WIDTH + stage] * columns[stage * states];
                }
            }
        }
        for (int term = 0; term < BATCH; term++) {
            method->corrections[index * BATCH + term] = sums[term];
        }
    }
}

/* One step of Newton's method for the stages' terms from `first` to before `end`, given the rates there. */
static void correct(const collocation *method, const machine *rates, double step, const double *state, int first,
                    int end) {
    const size_t length = row_length(method);
    for (; first < end; first += BATCH) {
        const int count = least(BATCH, end - first);
        for (int index = 0; index < method->states; index++) {
            const polynomial *rate = machine_output(rates, index), *stage = &method->stages[1 + index];
            for (int offset = 0, term = first; offset < BATCH; offset++, term++) {
                octet *residual = &method->residuals[index * BATCH + offset];
                *residual = (octet){0};
                if (offset < count && term < terms_to(rates->tables, rate->degree)) {
                    integrate_stages(method, step, &rate->terms[term], residual);
                }
                if (offset < count) {
                    *residual -= stage->terms[term] - state[index * length + term];
                }
            }
        }
        solve(method);
        for (int index = 0; index < method->states; index++) {
            for (int offset = 0; offset < count; offset++) {
                method->stages[1 + index].terms[first + offset] += method->corrections[index * BATCH + offset];
            }
        }
    }
}

static double largest_lane(const octet *value) {
    double largest = 0.0;
    EACH_LANE(lane) {
        largest = fabs((*value)[lane]) <= largest ? largest : fabs((*value)[lane]);
    }
    return largest;
}

/* Whether the last corrections of the constant parts were small. */
static bool is_settled(const collocation *method, const double *state) {
    const taylor_algebra *algebra = method->flow->algebra;
    double context = 0.0;
    for (int index = 0; index < method->states; index++) {
        context = fmax(context, largest_lane(method->stages[1 + index].terms));
        for (int term = 1; term < terms_to(algebra, least(1, algebra->order)); term++) {
            context = fmax(context, fabs(state[index * row_length(method) + term]));
        }
    }
    for (int index = 0; index < method->states; index++) {
        const double size = largest_lane(method->stages[1 + index].terms) + NEGLIGIBLE * context;
        if (!(largest_lane(&method->corrections[index * BATCH]) <= SETTLED * size)) {
            return false;
        }
    }
    return true;
}

static bool find_constant_parts(const collocation *method, double time, double step, const double *state) {
    octet elapsed;
    EACH_LANE(stage) {
        elapsed[stage] = step * method->flow->nodes[stage];
    }
    collocation_probe(method, time, state);
    for (int index = 0; index < method->states; index++) { /* Euler's guess, set aside because a rate may be a stage */
        method->corrections[index] = elapsed * machine_output(&method->rates, index)->terms[0];
    }
    for (int index = 0; index < method->states; index++) {
        method->stages[1 + index].terms[0] += method->corrections[index];
    }
    method->stages[0].terms[0] += elapsed;
    int settled = 0;
    for (int iteration = 0; iteration < MOST_ITERATIONS && settled < 2 && linearise(method, step); iteration++) {
        correct(method, &method->slopes, step, state, 0, 1);
        settled = is_settled(method, state) ? settled + 1 : 0;
    }
    return settled == 2;
}

bool collocation_step(const collocation *method, double time, double step, const double *from, double *to) {
    const taylor_algebra *algebra = method->flow->algebra;
    if (!find_constant_parts(method, time, step, from)) {
        return false;
    }
    for (int d = 1; d <= algebra->order; d++) {
        start_degree(method, d, from);
        machine_run(&method->rates, d, method->stages);
        correct(method, &method->rates, step, from, algebra->starts[d], terms_to(algebra, d));
    }
    const size_t length = row_length(method);
    for (int index = 0; index < method->states; index++, from += length, to += length) {
        for (size_t term = 0; term < length; term++) {
            const octet increments = method->stages[1 + index].terms[term] - from[term];
            double sum = 0.0;
            EACH_LANE(stage) {
                sum += method->flow->closing[stage] * increments[stage];
            }
            to[term] = from[term] + sum;
        }
    }
    return true;
}
