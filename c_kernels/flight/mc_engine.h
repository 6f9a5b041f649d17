/* A rocket engine: the count of the mass, and the limits on the thrust's norm. The mass is the state after those of a
 * fix. No sensor sees it, so its count goes on even while the rest of the estimate is not known. */
#ifndef MC_ENGINE_H
#define MC_ENGINE_H

#include "mc_table.h"

#if MC_ENGINE

#define MC_MASS MC_FIX_SIZE

/* The mass that is left after a control has acted for `span` of model time, which is 1 for an impulse. A negative span
 * takes it back. */
double mc_engine_burn(const mc_table *table, double mass, const double *control, double span);

/* The largest acceleration that, held for so many ticks, needs no more than that thrust on average. */
double mc_engine_acceleration(const mc_table *table, double thrust, double mass, uint32_t ticks);

/* Brings a control that is to be held for so many ticks within the engine's limits. Zero stays, as the engine is then
 * off. `may_raise` says whether a weak one is raised to the least thrust. */
mc_status mc_engine_limit(const mc_table *table, double mass, uint32_t ticks, bool may_raise, double *control);

#endif

#endif
