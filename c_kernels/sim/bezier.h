/* Polynomials of one variable in Bernstein's basis, whose values on [0, 1] lie between their coefficients. */
#ifndef SIM_BEZIER_H
#define SIM_BEZIER_H

#include <math.h>
#include <stdbool.h>
#include <string.h>

#define MOST_TERMS 9
#define MOST_ROOT_HALVINGS 48 /* two roots that are closer than that leaves are a touch, and no crossing */

typedef struct {
    int terms;
    double coefficients[MOST_TERMS];
} bezier;

typedef struct {
    int count;
    double places[MOST_TERMS]; /* in rising order */
    bool rises[MOST_TERMS];
} root_list;

/* De Casteljau's construction. `late` is the whole polynomial before it, and its part from `place` on afterwards. */
static void split_at(double place, bezier *early, bezier *late) {
    early->terms = late->terms;
    for (int term = 0; term < late->terms; term++) {
        early->coefficients[term] = late->coefficients[0];
        for (int i = 0; i < late->terms - 1 - term; i++) {
            late->coefficients[i] += place * (late->coefficients[i + 1] - late->coefficients[i]);
        }
    }
}

/* The only root of a polynomial whose ends lie on both sides of zero: Newton's method, kept within a bracket. */
static double only_root(const bezier *whole) {
    const double first = whole->coefficients[0];
    double low = 0.0;
    double high = 1.0;
    double place = first / (first - whole->coefficients[whole->terms - 1]);
    for (int pass = 0; pass < 2 * MOST_ROOT_HALVINGS; pass++) {
        bezier early;
        bezier late = *whole;
        split_at(place, &early, &late);
        const double value = late.coefficients[0];
        const double slope = (whole->terms - 1) * (late.coefficients[1] - early.coefficients[whole->terms - 2]);
        *((value < 0.0) == (first < 0.0) ? &low : &high) = place;
        const double next = place - value / slope;
        if (value == 0.0 || fabs(next - place) <= 1e-15) {
            break;
        }
        place = next > low && next < high ? next : 0.5 * (low + high);
    }
    return place;
}

/* Adds the places where a polynomial on [from, to] changes sides. Zero counts as above. */
static void find_roots(const bezier *whole, double from, double to, int halvings, root_list *roots) {
    int changes = 0; /* there are no more roots than this */
    for (int i = 1; i < whole->terms; i++) {
        changes += (whole->coefficients[i - 1] < 0.0) != (whole->coefficients[i] < 0.0);
    }
    if (changes > 1 && halvings < MOST_ROOT_HALVINGS) {
        bezier early;
        bezier late = *whole;
        split_at(0.5, &early, &late);
        find_roots(&early, from, 0.5 * (from + to), halvings + 1, roots);
        find_roots(&late, 0.5 * (from + to), to, halvings + 1, roots);
    } else if (changes % 2 == 1 && roots->count < MOST_TERMS) {
        roots->places[roots->count] = from + (to - from) * only_root(whole);
        roots->rises[roots->count++] = whole->coefficients[0] < 0.0;
    }
}

/* A positive multiple of its derivative. */
static bezier slope_of(const bezier *whole) {
    bezier slope = {.terms = whole->terms - 1};
    for (int i = 0; i < slope.terms; i++) {
        slope.coefficients[i] = whole->coefficients[i + 1] - whole->coefficients[i];
    }
    return slope;
}

#endif
