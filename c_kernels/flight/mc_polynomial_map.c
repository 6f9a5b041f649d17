#include "mc_polynomial_map.h"

#include <string.h>

static bool is_inside(const double *radii, const double *variables) {
    double square = 0.0;
    for (int i = 0; i < MC_MAP_VARIABLES; i++) {
        if (radii[i] <= 0.0) {
            return false;
        }
        square += (variables[i] / radii[i]) * (variables[i] / radii[i]);
    }
    return square <= 1.0;
}

/* Sums the terms of one degree, and returns where the next degree's start. A term is a rising list of variables,
 * so the lists are counted through like an odometer, and the product of the digits that stay is kept. */
static const double *sum_degree(const double *coefficients, const double *variables, int degree, double *part) {
    int digits[MC_MAP_ORDER] = {0};
    double products[MC_MAP_ORDER] = {1.0};
    double sums[MC_STATES] = {0.0};
    const double *next = coefficients;
    int turned = 0;
    while (turned >= 0) { /* at most once for each term */
        for (int k = turned + 1; k < degree; k++) {
            digits[k] = digits[turned];
            products[k] = products[k - 1] * variables[digits[k - 1]];
        }
        for (int last = digits[degree - 1]; last < MC_MAP_VARIABLES; last++) {
            const double monomial = products[degree - 1] * variables[last];
            for (int i = 0; i < MC_STATES; i++) {
                sums[i] += monomial * next[i];
            }
            next += MC_STATES;
        }
        turned = degree - 2;
        while (turned >= 0 && digits[turned] == MC_MAP_VARIABLES - 1) {
            turned--;
        }
        if (turned >= 0) {
            digits[turned]++;
        }
    }
    memcpy(part, sums, sizeof sums);
    return next;
}

static double squared_size(const double *weights, const double *part) {
    double square = 0.0;
    for (int i = 0; i < MC_STATES; i++) {
        square += (weights[i] * part[i]) * (weights[i] * part[i]);
    }
    return square;
}

mc_status mc_map_evaluate(const double *map, const double *variables, bool falls_back, double *costate) {
    const bool inside = is_inside(map + MC_MAP_RADII, variables);
    const double *coefficients = map + MC_MAP_COEFFICIENTS + MC_STATES;
    double last = 0.0;
    double before_last = 0.0; /* every other degree may vanish */
    memcpy(costate, map + MC_MAP_COEFFICIENTS, MC_STATES * sizeof *costate);
    for (int degree = 1; degree <= MC_MAP_ORDER; degree++) {
        double part[MC_STATES];
        coefficients = sum_degree(coefficients, variables, degree, part);
        const double size = squared_size(map + MC_MAP_WEIGHTS, part);
        if (falls_back && !inside && degree > 1 && !(size <= last || size <= before_last)) {
            break;
        }
        for (int i = 0; i < MC_STATES; i++) {
            costate[i] += part[i];
        }
        before_last = last;
        last = size;
    }
    return inside ? MC_OK : MC_OUTSIDE_REGION;
}
