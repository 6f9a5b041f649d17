/* Scaling the part of degree d by d is a derivation. So the recurrences for series in one variable hold for the
 * parts of each degree: c = f(a) has d c[d] = sum of k a[k] f'(a)[d - k]. */
#include "operations.h"

#include <math.h>

#define TWO_OVER_ROOT_PI 1.1283791670955125739

static void set_constant(polynomial *out, double value) {
    out->terms[0] = value - (octet){0};
    out->degree = 0;
}

static void start_at(polynomial *out, double (*function)(double), const polynomial *a) {
    EACH_LANE(lane) {
        out->terms[0][lane] = function(a->terms[0][lane]);
    }
    out->degree = 0;
}

/* A function of a constant is a constant. Of anything else, it has terms of every degree. */
static int result_degree(const ring *in, const polynomial *a) {
    return a->degree > 0 ? in->order : 0;
}

/* out = factor * a, where `out` may be `a` */
static void scale(const ring *in, polynomial *out, double factor, const polynomial *a) {
    out->degree = least(in->order, a->degree);
    for (int term = 0, end = terms_to(in->tables, out->degree); term < end; term++) {
        out->terms[term] = factor * a->terms[term];
    }
}

/* out = a + sign * b */
static void add(const ring *in, polynomial *out, const polynomial *a, double sign, const polynomial *b) {
    const int in_a = terms_to(in->tables, least(in->order, a->degree));
    const int in_b = terms_to(in->tables, least(in->order, b->degree));
    int term = 0;
    for (; term < least(in_a, in_b); term++) {
        out->terms[term] = a->terms[term] + sign * b->terms[term];
    }
    for (; term < in_a; term++) {
        out->terms[term] = a->terms[term];
    }
    for (; term < in_b; term++) {
        out->terms[term] = sign * b->terms[term];
    }
    out->degree = least(in->order, most(a->degree, b->degree));
}

static void multiply(const ring *in, polynomial *out, const polynomial *a, const polynomial *b) {
    const polynomial *constant = a->degree == 0 ? a : b, *other = a->degree == 0 ? b : a;
    if (constant->degree > 0) {
        set_constant(out, 0.0);
        polynomial_add_product(in, out, a, b);
        return;
    }
    const octet factor = constant->terms[0];
    out->degree = is_zero(&factor) ? 0 : least(in->order, other->degree);
    for (int term = 0, end = terms_to(in->tables, out->degree); term < end; term++) {
        out->terms[term] = factor * other->terms[term];
    }
}

static void divide_part(const ring *in, polynomial *out, int d, const octet *divisor) {
    const octet factor = 1.0 / *divisor;
    for (int term = in->tables->starts[d], end = terms_to(in->tables, d); term < end; term++) {
        out->terms[term] *= factor;
    }
}

/* out /= b */
static void divide(const ring *in, polynomial *out, const polynomial *b) {
    polynomial_extend(in->tables, out, result_degree(in, b));
    out->terms[0] /= b->terms[0];
    for (int d = 1; d <= out->degree; d++) {
        polynomial_convolve(in->tables, out, d, b, out, 1, -1.0, 0.0);
        divide_part(in, out, d, b->terms);
    }
}

/* Adds the part of degree d of the integral of factor * slope along a. */
static void chain_part(const ring *in, polynomial *out, int d, const polynomial *a, double factor,
                       const polynomial *slope) {
    polynomial_extend(in->tables, out, d);
    polynomial_convolve(in->tables, out, d, a, slope, 1, 0.0, factor / d);
}

static void chain(const ring *in, polynomial *out, const polynomial *a, double factor, const polynomial *slope) {
    for (int d = 1; d <= result_degree(in, a); d++) {
        chain_part(in, out, d, a, factor, slope);
    }
}

static void real_power(const ring *in, polynomial *out, const polynomial *a, double exponent) {
    EACH_LANE(lane) {
        out->terms[0][lane] = exponent == 0.5 ? sqrt(a->terms[0][lane]) : pow(a->terms[0][lane], exponent);
    }
    out->degree = 0;
    for (int d = 1; d <= result_degree(in, a); d++) {
        polynomial_extend(in->tables, out, d);
        polynomial_convolve(in->tables, out, d, a, out, 1, -1.0, (exponent + 1.0) / d);
        divide_part(in, out, d, a->terms);
    }
}

/* Whole powers are products, because the recurrence divides by a constant part that may be zero. */
static void power(const ring *in, polynomial *out, const polynomial *a, double exponent, polynomial *scratch) {
    if (exponent < 0.0 || exponent > INT32_MAX || exponent != floor(exponent)) {
        real_power(in, out, a, exponent);
        return;
    }
    set_constant(out, 1.0);
    for (int bit = 30; bit >= 0; bit--) {
        const int32_t leading = (int32_t)exponent >> bit;
        if (leading > 0) {
            multiply(in, scratch, out, out);
            if (leading % 2) {
                multiply(in, out, scratch, a);
            } else {
                scale(in, out, 1.0, scratch);
            }
        }
    }
}

static void exponential(const ring *in, polynomial *out, const polynomial *a) {
    start_at(out, exp, a);
    chain(in, out, a, 1.0, out);
}

/* function(a), which is the logarithm of a + shift */
static void logarithm(const ring *in, polynomial *out, double (*function)(double), const polynomial *a, double shift,
                      polynomial *scratch) {
    polynomial *argument = &scratch[0], *slope = &scratch[1];
    scale(in, argument, 1.0, a);
    argument->terms[0] += shift;
    real_power(in, slope, argument, -1.0);
    start_at(out, function, a);
    chain(in, out, a, 1.0, slope);
}

static void general_power(const ring *in, polynomial *out, const polynomial *a, const polynomial *b,
                          polynomial *scratch) {
    const octet spread = b->terms[0] - b->terms[0][0];
    if (b->degree == 0 && is_zero(&spread)) {
        power(in, out, a, b->terms[0][0], scratch);
        return;
    }
    logarithm(in, out, log, a, 0.0, scratch);
    multiply(in, scratch, out, b);
    EACH_LANE(lane) {
        out->terms[0][lane] = pow(a->terms[0][lane], b->terms[0][lane]);
    }
    out->degree = 0;
    chain(in, out, scratch, 1.0, out);
}

/* The sine and the cosine, which are circular if sign is -1 and hyperbolic if it is 1. */
static void sine_and_cosine(const ring *in, polynomial *sine, polynomial *cosine, const polynomial *a, double sign) {
    start_at(sine, sign < 0.0 ? sin : sinh, a);
    start_at(cosine, sign < 0.0 ? cos : cosh, a);
    for (int d = 1; d <= result_degree(in, a); d++) {
        chain_part(in, sine, d, a, 1.0, cosine);
        chain_part(in, cosine, d, a, sign, sine);
    }
}

static void tangent(const ring *in, polynomial *out, const polynomial *a, double sign, polynomial *slope) {
    start_at(out, sign < 0.0 ? tan : tanh, a);
    start_at(slope, sign < 0.0 ? cos : cosh, a);
    slope->terms[0] = 1.0 / (slope->terms[0] * slope->terms[0]);
    for (int d = 1; d <= result_degree(in, a); d++) {
        chain_part(in, out, d, a, 1.0, slope);
        chain_part(in, slope, d, out, -2.0 * sign, out);
    }
}

/* A function whose derivative is factor * (constant + square * a^2)^exponent. */
typedef struct {
    double (*function)(double);
    double factor, constant, square, exponent;
} arc;

static const arc ARCS[] = {
    [TAYLOR_ASIN] = {asin, 1.0, 1.0, -1.0, -0.5},   [TAYLOR_ACOS] = {acos, -1.0, 1.0, -1.0, -0.5},
    [TAYLOR_ATAN] = {atan, 1.0, 1.0, 1.0, -1.0},    [TAYLOR_ASINH] = {asinh, 1.0, 1.0, 1.0, -0.5},
    [TAYLOR_ACOSH] = {acosh, 1.0, -1.0, 1.0, -0.5}, [TAYLOR_ATANH] = {atanh, 1.0, 1.0, -1.0, -1.0},
};

static void inverse_function(const ring *in, polynomial *out, const arc *kind, const polynomial *a,
                             polynomial *scratch) {
    polynomial *base = &scratch[0], *slope = &scratch[1];
    multiply(in, base, a, a);
    scale(in, base, kind->square, base);
    base->terms[0] += kind->constant;
    real_power(in, slope, base, kind->exponent);
    start_at(out, kind->function, a);
    chain(in, out, a, kind->factor, slope);
}

static void error_function(const ring *in, polynomial *out, const polynomial *a, polynomial *scratch) {
    polynomial *exponent = &scratch[0], *slope = &scratch[1];
    multiply(in, exponent, a, a);
    scale(in, exponent, -1.0, exponent);
    exponential(in, slope, exponent);
    start_at(out, erf, a);
    chain(in, out, a, TWO_OVER_ROOT_PI, slope);
}

static void angle(const ring *in, polynomial *out, const polynomial *y, const polynomial *x, polynomial *scratch) {
    polynomial *square = &scratch[0], *slope = &scratch[1];
    multiply(in, square, y, y);
    polynomial_add_product(in, square, x, x);
    EACH_LANE(lane) {
        out->terms[0][lane] = atan2(y->terms[0][lane], x->terms[0][lane]);
    }
    out->degree = 0;
    scale(in, slope, 1.0, x);
    divide(in, slope, square);
    chain(in, out, y, 1.0, slope);
    scale(in, slope, 1.0, y);
    divide(in, slope, square);
    chain(in, out, x, -1.0, slope);
}

/* One term of a branching operation, given the operands' terms and the side that their constant parts chose. */
static double branch_term(taylor_op op, bool first, int term, double a, double b) {
    switch (op) {
    case TAYLOR_ABS:
        return first ? -a : a;
    case TAYLOR_SIGN:
        return term > 0 ? 0.0 : first ? -1.0 : a > 0.0 ? 1.0 : a;
    case TAYLOR_MIN:
    case TAYLOR_MAX:
        return first ? b : a;
    case TAYLOR_WHEN:
        return first ? b : 0.0;
    default:
        return term == 0 && first ? 1.0 : 0.0;
    }
}

static bool takes_first(taylor_op op, double a, double b) {
    switch (op) {
    case TAYLOR_MIN:
        return b < a;
    case TAYLOR_MAX:
    case TAYLOR_LT:
        return a < b;
    case TAYLOR_LE:
        return a <= b;
    case TAYLOR_WHEN:
        return a != 0.0;
    default:
        return a < 0.0;
    }
}

static int branch(const ring *in, taylor_op op, polynomial *out, const polynomial *a, const polynomial *b) {
    const int in_a = terms_to(in->tables, a->degree), in_b = terms_to(in->tables, b->degree);
    const bool is_step = op == TAYLOR_SIGN || op == TAYLOR_LT || op == TAYLOR_LE;
    int notes = a->degree > 0 || (b->degree > 0 && op != TAYLOR_WHEN) ? CHOSE_BY_VARIABLES : 0;
    out->degree = is_step ? 0 : least(in->order, most(a->degree, b->degree));
    EACH_LANE(lane) {
        const bool first = takes_first(op, a->terms[0][lane], b->terms[0][lane]);
        notes |= first ? TOOK_FIRST : TOOK_SECOND;
        for (int term = 0; term < terms_to(in->tables, out->degree); term++) {
            const double left = term < in_a ? a->terms[term][lane] : 0.0;
            out->terms[term][lane] = branch_term(op, first, term, left, term < in_b ? b->terms[term][lane] : 0.0);
        }
    }
    return notes;
}

int operation_apply(const ring *in, const taylor_instruction *step, polynomial *out, const polynomial *a,
                    const polynomial *b, polynomial *scratch) {
    const taylor_op op = step->op;
    switch (op) {
    case TAYLOR_CONST:
        set_constant(out, step->number);
        break;
    case TAYLOR_ADD:
    case TAYLOR_SUB:
        add(in, out, a, op == TAYLOR_ADD ? 1.0 : -1.0, b);
        break;
    case TAYLOR_NEG:
        scale(in, out, -1.0, a);
        break;
    case TAYLOR_MUL:
        multiply(in, out, a, b);
        break;
    case TAYLOR_DIV:
        scale(in, out, 1.0, a);
        divide(in, out, b);
        break;
    case TAYLOR_SQRT:
    case TAYLOR_POWER:
        power(in, out, a, op == TAYLOR_SQRT ? 0.5 : step->number, scratch);
        break;
    case TAYLOR_POW:
        general_power(in, out, a, b, scratch);
        break;
    case TAYLOR_EXP:
        exponential(in, out, a);
        break;
    case TAYLOR_EXPM1:
        exponential(in, out, a);
        start_at(&(polynomial){out->terms, 0}, expm1, a);
        break;
    case TAYLOR_LOG:
    case TAYLOR_LOG1P:
        logarithm(in, out, op == TAYLOR_LOG ? log : log1p, a, op == TAYLOR_LOG ? 0.0 : 1.0, scratch);
        break;
    case TAYLOR_ERF:
        error_function(in, out, a, scratch);
        break;
    case TAYLOR_SIN:
    case TAYLOR_SINH:
        sine_and_cosine(in, out, scratch, a, op == TAYLOR_SIN ? -1.0 : 1.0);
        break;
    case TAYLOR_COS:
    case TAYLOR_COSH:
        sine_and_cosine(in, scratch, out, a, op == TAYLOR_COS ? -1.0 : 1.0);
        break;
    case TAYLOR_TAN:
    case TAYLOR_TANH:
        tangent(in, out, a, op == TAYLOR_TAN ? -1.0 : 1.0, scratch);
        break;
    case TAYLOR_ASIN:
    case TAYLOR_ACOS:
    case TAYLOR_ATAN:
    case TAYLOR_ASINH:
    case TAYLOR_ACOSH:
    case TAYLOR_ATANH:
        inverse_function(in, out, &ARCS[op], a, scratch);
        break;
    case TAYLOR_ATAN2:
        angle(in, out, a, b, scratch);
        break;
    default:
        return branch(in, op, out, a, b);
    }
    return 0;
}
