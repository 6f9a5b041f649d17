/* Flow maps for the filter: a polynomial from the table takes the estimate and its covariance's root from one
 * scheduled tick to the next, in place of integration. Each holds within a region that the ground has checked. */
#ifndef MC_FILTER_MAP_H
#define MC_FILTER_MAP_H

#include "mc_filter.h"

/* A row of MC_SECTION_GAPS. */
enum {
    MC_GAP_FIRST, /* tick */
    MC_GAP_LAST,
    MC_GAP_ORDER,
    MC_GAP_PLACE, /* where its map starts in MC_SECTION_FILTER_MAPS; gaps that are alike share one */
    MC_GAP_NOISE, /* from here, a root of the process noise over the whole gap, by columns */
    MC_GAP_WIDTH = MC_GAP_NOISE + MC_STATES * MC_STATES
};

typedef struct {
    const double *noise;
    const double *values;
    uint32_t last; /* tick */
    uint32_t order;
    double deviation[MC_STATES]; /* of the estimate from the map's centre */
} mc_filter_map;

/* Whether a map starts on the filter's tick, and holds for its estimate. */
bool mc_filter_map_find(const mc_filter *filter, const mc_table *table, mc_filter_map *map);

/* Takes the estimate that it was found for, and the covariance's root, to its last tick. It adds no noise. */
void mc_filter_map_apply(mc_filter *filter, const mc_filter_map *map);

#endif
