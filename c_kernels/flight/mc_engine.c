#include "mc_engine.h"

#include <math.h>

#if MC_ENGINE

#define LARGEST_SHARE 0.5 /* of the mass, that one command is taken to burn at most */
#define NOTABLE_CUT 1e-4  /* a reference at full thrust is over its limit by rounding, which is not worth a flag */

static double exhaust_speed(const mc_table *table) {
    return table->section[MC_SECTION_SETTINGS].values[MC_SETTING_EXHAUST_SPEED];
}

static double norm(const double *control) {
    double square = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        square += control[i] * control[i];
    }
    return sqrt(square);
}

/* The C library's exponential differs between processors. This is Taylor's series of a 64th of the power, squared six
 * times, and is good to 1e-14 for mass ratios up to a thousand. */
static double exponential(double power) {
    const double part = (power > 40.0 ? 40.0 : power < -40.0 ? -40.0 : power) / 64.0;
    double excess = 0.0; /* over one, which keeps the digits of a small power */
    for (int term = 10; term > 0; term--) {
        excess = part / term * (1.0 + excess);
    }
    for (int squaring = 0; squaring < 6; squaring++) {
        excess *= 2.0 + excess;
    }
    return 1.0 + excess;
}

double mc_engine_burn(const mc_table *table, double mass, const double *control, double span) {
    const double left = mass * exponential(-norm(control) * span / exhaust_speed(table));
    return mc_all_finite(&left, 1) ? left : mass;
}

/* By the rocket equation it is thrust / mass times -ln(1 - share) / share, where `share` of the mass is burnt. The
 * logarithm is the series of an inverse hyperbolic tangent, which errs on the low side. */
double mc_engine_acceleration(const mc_table *table, double thrust, double mass, uint32_t ticks) {
    const double burnt = thrust * (ticks * table->tick) / (exhaust_speed(table) * mass);
    const double share = burnt < LARGEST_SHARE ? burnt : LARGEST_SHARE;
    const double ratio = share / (2.0 - share);
    double sum = 0.0;
    for (int power = 11; power > 0; power -= 2) {
        sum = 1.0 / power + ratio * ratio * sum;
    }
    return thrust / mass * (2.0 * sum / (2.0 - share));
}

mc_status mc_engine_limit(const mc_table *table, double mass, uint32_t ticks, bool may_raise, double *control) {
    const double *settings = table->section[MC_SECTION_SETTINGS].values;
    const double size = norm(control);
    if (!table->continuous || size == 0.0 || !mc_all_finite(&size, 1)) {
        return MC_OK;
    }
    /* A count that has been lost gives way to the first mass, which allows the least acceleration. */
    const double counted = mass > 0.0 ? mass : table->section[MC_SECTION_START].values[MC_MASS];
    const double most = mc_engine_acceleration(table, settings[MC_SETTING_THRUST], counted, ticks);
    const double least = mc_engine_acceleration(table, settings[MC_SETTING_LEAST_THRUST], counted, ticks);
    const double allowed = size > most ? most * MC_JUST_UNDER_ONE : (size < least && may_raise) ? least : size;
    for (int i = 0; i < MC_CONTROLS; i++) {
        control[i] *= allowed / size;
    }
    return fabs(allowed - size) > NOTABLE_CUT * allowed ? MC_LIMITED : MC_OK;
}

#endif
