/* One map: the costate as polynomials of degree MC_MAP_ORDER in MC_MAP_VARIABLES variables. */
#ifndef MC_POLYNOMIAL_MAP_H
#define MC_POLYNOMIAL_MAP_H

#include <stdbool.h>

#include "mc_io.h"

/* Where each part of a map's row starts. The row opens with its tick. */
enum {
    MC_MAP_CENTRE = 1,                                     /* the state that it is expanded about */
    MC_MAP_WEIGHTS = MC_MAP_CENTRE + MC_STATES,            /* of the costates, to compare the sizes of its degrees */
    MC_MAP_RADII = MC_MAP_WEIGHTS + MC_STATES,             /* of the ellipsoid in which it is accurate */
    MC_MAP_COEFFICIENTS = MC_MAP_RADII + MC_MAP_VARIABLES, /* of each costate, for 1, x, y, xx, xy, yy and so on */
    MC_MAP_WIDTH = MC_MAP_COEFFICIENTS + MC_MAP_TERMS * MC_STATES
};

/* Gives the costate, and MC_OUTSIDE_REGION if that is the case. Outside the region, `falls_back` cuts the series
 * where its terms start to grow. */
mc_status mc_map_evaluate(const double *map, const double *variables, bool falls_back, double *costate);

#endif
