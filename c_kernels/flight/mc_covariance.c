/* Adding noise to the filter's covariance, by way of its square root. */
#include <float.h>
#include <math.h>
#include <string.h>

#include "mc_filter.h"

#if MC_FILTER != MC_FILTER_NONE

/* sum += factor * column, from row `first` on. */
static void add_lower_part(int first, double *restrict sum, double factor, const double *restrict column) {
    for (int j = first; j < MC_STATES; j++) {
        sum[j] += factor * column[j];
    }
}

/* Modified Gram-Schmidt on the rows of [root, noise], which leaves the root triangular. It passes over zeros, so
 * triangular noise costs less. */
void mc_filter_widen(mc_filter *filter, const double *noise) {
    double *root = filter->values + MC_STATES;
    double old[MC_STATES][MC_STATES];
    double added[MC_STATES][MC_STATES];
    memcpy(old, root, sizeof old);
    memcpy(added, noise, sizeof added);
#ifdef MC_UNROLL /* faster but larger, with the same results */
#pragma GCC unroll 8
#endif
    for (int i = 0; i < MC_STATES; i++) {
        double products[MC_STATES] = {0.0}; /* of row i with itself and each row below */
        for (int k = 0; k < MC_STATES; k++) {
            add_lower_part(i, products, old[k][i], old[k]);
            if (added[k][i] != 0.0) {
                add_lower_part(i, products, added[k][i], added[k]);
            }
        }
        const double inverse = products[i] < DBL_MIN ? 0.0 : 1.0 / products[i];
        const double scale = sqrt(inverse);
        for (int j = 0; j < MC_STATES; j++) {
            root[i * MC_STATES + j] = scale * products[j];
            products[j] *= inverse;
        }
        for (int k = 0; k < MC_STATES; k++) {
            add_lower_part(i + 1, old[k], -old[k][i], products);
            if (added[k][i] != 0.0) {
                add_lower_part(i + 1, added[k], -added[k][i], products);
            }
        }
    }
}

#endif
