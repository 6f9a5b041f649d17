/* The smallest burn that meets linear aims. An aim with a tolerance is either slack, or held at one of its two edges.
 * Every such choice is tried, so the answer is exact and the work is known beforehand. */
#include <math.h>
#include <string.h>

#include "mc_corrector_parts.h"

/* The root of a burn's cost, beside an aim's, whose weighted slope is about 1. It only chooses among equals. */
#define BURN_WEIGHT 1e-6
#define UNMET 1e-4 /* of a tolerance. An excess below that comes from the weight of the burn. */

/* An upper triangle with a right-hand side. */
typedef struct {
    double row[MC_CONTROLS][MC_CONTROLS + 1];
} triangle;

/* Rotates one more equation into a least-squares problem, by Givens' method. */
static void add_equation(triangle *problem, double *equation) {
    for (int i = 0; i < MC_CONTROLS; i++) {
        double *row = problem->row[i];
        const double length = sqrt(row[i] * row[i] + equation[i] * equation[i]);
        const double cosine = row[i] / length;
        const double sine = equation[i] / length;
        for (int j = i; j <= MC_CONTROLS; j++) {
            const double rotated = cosine * row[j] + sine * equation[j];
            equation[j] = cosine * equation[j] - sine * row[j];
            row[j] = rotated;
        }
    }
}

/* The burn for one choice: a digit in base 3 for each aim that has a tolerance. */
static void solve_choice(const mc_aims *aims, const double *tolerances, const double *weights, uint32_t choice,
                         double *burn) {
    triangle problem = {{{0.0}}};
    uint32_t digits = choice;
    for (int i = 0; i < MC_CONTROLS; i++) {
        problem.row[i][i] = BURN_WEIGHT;
    }
    for (int aim = 0; aim < MC_AIMS; aim++) {
        const bool has_room = tolerances[aim] > 0.0;
        const uint32_t digit = has_room ? digits % 3u : 1u;
        double equation[MC_CONTROLS + 1];
        digits = has_room ? digits / 3u : digits;
        for (int i = 0; i < MC_CONTROLS; i++) {
            equation[i] = weights[aim] * aims->slope[aim][i];
        }
        equation[MC_CONTROLS] = weights[aim] * ((digit == 1u ? tolerances[aim] : -tolerances[aim]) - aims->value[aim]);
        if (digit > 0u) {
            add_equation(&problem, equation);
        }
    }
    for (int i = MC_CONTROLS - 1; i >= 0; i--) {
        double rest = problem.row[i][MC_CONTROLS];
        for (int j = i + 1; j < MC_CONTROLS; j++) {
            rest -= problem.row[i][j] * burn[j];
        }
        burn[i] = rest / problem.row[i][i];
    }
}

static double excess_of(const mc_aims *aims, int aim, double tolerance, const double *burn) {
    double value = aims->value[aim];
    for (int i = 0; i < MC_CONTROLS; i++) {
        value += aims->slope[aim][i] * burn[i];
    }
    return fabs(value) < tolerance ? 0.0 : fabs(value) - tolerance;
}

double mc_excess(const mc_aims *aims, const double *tolerances, const double *weights, const double *burn) {
    double sum = 0.0;
    for (int aim = 0; aim < MC_AIMS; aim++) {
        const double excess = weights[aim] * excess_of(aims, aim, tolerances[aim], burn);
        sum += excess * excess;
    }
    return sum;
}

static double cost_of(const mc_aims *aims, const double *tolerances, const double *weights, const double *burn) {
    double cost = mc_excess(aims, tolerances, weights, burn);
    for (int i = 0; i < MC_CONTROLS; i++) {
        cost += (BURN_WEIGHT * burn[i]) * (BURN_WEIGHT * burn[i]);
    }
    return cost;
}

bool mc_least_burn(const mc_aims *aims, const double *tolerances, const double *weights, double *burn) {
    uint32_t choices = 1;
    bool is_met = true;
    for (int aim = 0; aim < MC_AIMS; aim++) {
        choices *= tolerances[aim] > 0.0 ? 3u : 1u;
    }
    solve_choice(aims, tolerances, weights, 0, burn);
    double least = cost_of(aims, tolerances, weights, burn);
    for (uint32_t choice = 1; choice < choices; choice++) {
        double tried[MC_CONTROLS] = {0.0};
        solve_choice(aims, tolerances, weights, choice, tried);
        const double cost = cost_of(aims, tolerances, weights, tried);
        if (cost < least) {
            least = cost;
            memcpy(burn, tried, sizeof tried);
        }
    }
    for (int aim = 0; aim < MC_AIMS; aim++) {
        const bool has_room = tolerances[aim] > 0.0 && weights[aim] > 0.0;
        is_met = is_met && !(has_room && excess_of(aims, aim, tolerances[aim], burn) > UNMET * tolerances[aim]);
    }
    return is_met;
}
