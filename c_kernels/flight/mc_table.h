/* The table: all that the ground tells the flight module. docs/table-format.md gives its layout. */
#ifndef MC_TABLE_H
#define MC_TABLE_H

#include <stdbool.h>
#include <stddef.h>

#include "mc_io.h"

#define MC_LAST_TICK 4000000000.0 /* leaves room to count past the end in 32 bits */

enum {
    MC_SECTION_CONSTANTS, /* the model's constants */
    MC_SECTION_VARYING,   /* a series in model time: its other parameters */
    MC_SECTION_SETTINGS,  /* indexed by MC_SETTING_... */
    MC_SECTION_START,     /* the first estimate, then its standard deviations */
    MC_SECTION_NOISE,     /* standard deviations of the fix, then of the readings; then the readings' periods */
    MC_SECTION_UPDATES,   /* rows: a tick, and the factor on the fix's noise there, or -1 for no fix */
    MC_SECTION_STEPS,     /* rows: a step's last tick, substeps, levels and, with a filter, its noise's root */
    MC_SECTION_REFERENCE, /* a series in model time: the state and control that `kalman` linearises about */
    MC_SECTION_EXECUTION, /* rows: a source's fixed flag, its matrix in the controls, and that in the states */
    MC_SECTION_LAW,       /* this and all after it belong to the evaluator */
    MC_SECTIONS = 16
};

enum {
    MC_SETTING_CONTINUOUS, /* 1 if commands are held over ticks, 0 if they are impulses */
    MC_SETTING_GATE,       /* the largest squared residual over its variance; 0 for no gate */
    MC_SETTING_PATIENCE,   /* how many values in a row the gate may reject on one channel */
    MC_SETTING_SMALLEST,   /* the smallest norm of a command other than zero */
    MC_SETTING_LARGEST,    /* the largest norm */
    MC_SETTING_AXIS_LIMIT  /* from here, the largest size on each axis */
};

typedef struct {
    const double *values;
    uint32_t count;
} mc_section;

/* A validated table. It points into the caller's bytes, which must stay as they are while it is in use. */
typedef struct {
    mc_section section[MC_SECTIONS];
    double tick;         /* the length of a tick, in model time */
    double length_m;     /* the model's unit of length; 0 if it has none */
    double time_s;       /* its unit of time; 0 if it has none */
    uint32_t final_tick; /* the end of the flight */
} mc_table;

/* Checks the header, the checksum and that every value is finite, and finds the sections. */
mc_status mc_table_open(mc_table *table, const void *bytes, size_t size);

bool mc_all_finite(const double *values, uint32_t count);
bool mc_is_whole(double value, double least, double most);

/* Whether the section is rows of `width` values, whose first are ticks of the flight in rising order. */
bool mc_rows_valid(const mc_table *table, mc_section rows, uint32_t width);

/* How many of the rows have a first value that is not after `time`. */
uint32_t mc_rows_reached(mc_section rows, uint32_t width, double time);

/* A piecewise Chebyshev series is its degree, then for each piece a start, an end and rows of coefficients.
 * An empty section is a valid series with no piece. */
bool mc_series_valid(mc_section series, uint32_t width);
mc_section mc_series_pieces(mc_section series, uint32_t width, uint32_t *piece_size);

/* The row at `time`. The series must have a piece; the first and last extend outwards. */
void mc_series_at(mc_section series, uint32_t width, double time, double *row);

/* All MC_PARAMETERS of the model at `time`. */
void mc_parameters_at(const mc_table *table, double time, double *parameters);

#endif
