#include "mc_filter_map.h"

#if MC_FILTER != MC_FILTER_NONE

#define HIGHEST_ORDER (MC_STATES <= 16 ? 6u : 1u) /* so that a map's size fits in 32 bits */

/* A map in MC_SECTION_FILTER_MAPS. Matrices are by columns. */
enum {
    SQUARE = MC_STATES * MC_STATES,
    MAP_CENTRE = 0,
    MAP_END = MAP_CENTRE + MC_STATES, /* where the centre goes */
    MAP_REGION = MAP_END + MC_STATES, /* a matrix that takes the deviations for which it holds into the unit ball */
    MAP_SLOPES = MAP_REGION + SQUARE  /* the map's Jacobian: a matrix for each monomial, by rising degree */
};

/* sum += matrix * vector */
MC_EVENT static void add_image(double *sum, const double *matrix, const double *vector) {
    for (int j = 0; j < MC_STATES; j++) {
        mc_add_multiple(sum, vector[j], matrix + j * MC_STATES);
    }
}

MC_EVENT bool mc_filter_map_find(const mc_filter *filter, const mc_table *table, mc_filter_map *map) {
    const mc_section gaps = table->section[MC_SECTION_GAPS];
    const mc_section maps = table->section[MC_SECTION_FILTER_MAPS];
    const double *gap = mc_row(gaps, MC_GAP_WIDTH, mc_rows_reached(gaps, MC_GAP_WIDTH, filter->tick) - 1u);
    if (gap == NULL || gap[MC_GAP_FIRST] != filter->tick) {
        return false;
    }
    const uint32_t place = mc_whole(gap[MC_GAP_PLACE], 0, maps.count);
    uint32_t slopes = SQUARE;
    map->order = mc_whole(gap[MC_GAP_ORDER], 1, HIGHEST_ORDER);
    for (uint32_t degree = 1; degree < map->order; degree++) {
        slopes = slopes * (MC_STATES + degree) / degree;
    }
    if (MAP_SLOPES + slopes > maps.count - place) {
        return false;
    }
    map->values = maps.values + place;
    map->noise = gap + MC_GAP_NOISE;
    map->last = mc_whole(gap[MC_GAP_LAST], filter->tick + 1u, table->final_tick);
    for (int i = 0; i < MC_STATES; i++) {
        map->deviation[i] = filter->values[i] - map->values[MAP_CENTRE + i];
    }
    double scaled[MC_STATES] = {0.0};
    double square = 0.0;
    add_image(scaled, map->values + MAP_REGION, map->deviation);
    for (int i = 0; i < MC_STATES; i++) {
        square += scaled[i] * scaled[i];
    }
    return square <= 1.0;
}

/* Adds the Jacobian's terms of one degree to `part`, and returns where the next degree's start. A monomial is a
 * falling list of states, and the lists are counted through like an odometer whose first digit turns fastest. */
MC_EVENT static const double *add_degree(double *restrict part, const double *restrict slopes, const double *deviation,
                                         uint32_t degree) {
    int digits[HIGHEST_ORDER] = {0};
    const double *next = slopes;
    uint32_t turned;
    do { /* once for each monomial */
        double monomial = 1.0;
        for (uint32_t k = 0; k < degree; k++) {
            monomial *= deviation[digits[k]];
        }
        for (int i = 0; i < SQUARE; i++) {
            part[i] += monomial * next[i];
        }
        next += SQUARE;
        turned = 0;
        while (turned < degree && digits[turned] == MC_STATES - 1) {
            turned++;
        }
        digits[turned]++;
        for (uint32_t k = 0; k < turned; k++) {
            digits[k] = digits[turned];
        }
    } while (turned < degree);
    return next;
}

/* The table needs no coefficients for the map itself. By Euler's theorem, its part of degree k is that part's
 * Jacobian times the deviation, over k. */
MC_EVENT void mc_filter_map_apply(mc_filter *filter, const mc_filter_map *map) {
    const double *slopes = map->values + MAP_SLOPES;
    double result[MC_FILTER_VALUES] = {0.0};
    double jacobian[SQUARE] = {0.0};
    for (uint32_t degree = 0; degree < map->order; degree++) {
        double part[SQUARE] = {0.0};
        slopes = add_degree(part, slopes, map->deviation, degree);
        for (int j = 0; j < MC_STATES; j++) {
            mc_add_multiple(result, map->deviation[j] / (degree + 1u), part + j * MC_STATES);
            mc_add_multiple(jacobian + j * MC_STATES, 1.0, part + j * MC_STATES);
        }
    }
    mc_add_multiple(result, 1.0, map->values + MAP_END);
    for (int column = MC_STATES; column < MC_FILTER_VALUES; column += MC_STATES) {
        add_image(result + column, jacobian, filter->values + column);
    }
    memcpy(filter->values, result, sizeof result);
    filter->tick = map->last;
}

#endif
