/* The table: all that the ground tells the flight module. docs/reference/table-format.md gives its layout. */
#ifndef MC_TABLE_H
#define MC_TABLE_H

#include <stdbool.h>
#include <stddef.h>

#include "mc_assert.h"
#include "mc_io.h"

/* These mark functions that GCC and Clang should make small rather than fast. MC_EVENT is for the work of an update or
 * a burn, which is rare in flight but is all that the simulator does. */
#ifdef __GNUC__
#define MC_RARE __attribute__((cold, noinline))
#else
#define MC_RARE
#endif
#ifdef MC_UNROLL
#define MC_EVENT
#define MC_FLAT __attribute__((flatten))
#else
#define MC_FLAT
#define MC_EVENT MC_RARE
#endif

#ifndef MC_ENGINE /* mc_config.h sets it where there is an engine, and so a mass */
#define MC_ENGINE 0
#endif

#define MC_LAST_TICK 4000000000.0         /* leaves room to count past the end in 32 bits */
#define MC_JUST_UNDER_ONE (1.0 - 0x1p-50) /* so that rounding cannot lift a limited command over its limit */

enum {
    MC_SECTION_CONSTANTS,   /* the model's constants */
    MC_SECTION_VARYING,     /* a series in model time: its other parameters */
    MC_SECTION_SETTINGS,    /* indexed by MC_SETTING_... */
    MC_SECTION_START,       /* the first estimate, its standard deviations and, if correlated, a root by columns */
    MC_SECTION_NOISE,       /* standard deviations of the fix and the readings, the readings' periods, any fix axes */
    MC_SECTION_UPDATES,     /* rows: a tick, and the factor on the fix's noise there, or -1 for no fix */
    MC_SECTION_STEPS,       /* rows: a step's last tick, substeps, levels and, with a filter, its noise's root */
    MC_SECTION_REFERENCE,   /* a series in model time: the state and control that `kalman` linearises about */
    MC_SECTION_EXECUTION,   /* rows: a source's fixed flag, its matrix in the controls, and that in the states */
    MC_SECTION_LAW,         /* from here, six belong to the evaluator */
    MC_SECTION_TAGGED = 15, /* in format 2: the further sections, each as its number, its count and its values */
    MC_SECTIONS = 16        /* that the header counts */
};

/* The tagged sections. One that a table leaves out is empty. A new one goes at the end, here and in flight/table.py. */
enum {
    MC_SECTION_OPERATIONS = MC_SECTIONS, /* indexed by MC_OPERATION_... */
    MC_SECTION_SPREADS,                  /* a row for each update, as in mc_screen.c */
    MC_SECTION_TRACK,                    /* with no filter, a row for each step: the reference's state at its start */
    MC_SECTION_EXPECTED,    /* with a filter, a row for each update: 1 for each reading that is taken then */
    MC_SECTION_GAPS,        /* rows, as in mc_filter_map.h: the gaps between scheduled ticks that have a map */
    MC_SECTION_FILTER_MAPS, /* their maps, as in mc_filter_map.c */
    MC_SECTION_STRIDES,     /* a row for each step, as in mc_stride.c */
    MC_ALL_SECTIONS
};

enum {
    MC_OPERATION_PREDICTS,      /* 1 if the estimate is carried on after every fix */
    MC_OPERATION_IMPLAUSIBLE,   /* the sigmas beyond which a measurement is set aside; 0 for never */
    MC_OPERATION_CUTOFF,        /* a burn uses no measurement that is younger than this many ticks */
    MC_OPERATION_WAIT,          /* the ticks after which a scheduled measurement is missing */
    MC_OPERATION_STRIDE,        /* the most ticks over which the log may average a continuous control */
    MC_OPERATION_ACCELEROMETER, /* the standard deviation of a delivered impulse, as measured, on each axis */
    MC_OPERATIONS
};

#define MC_LAW_SETTINGS 4

enum {
    MC_SETTING_CONTINUOUS, /* 1 if commands are held over ticks, 0 if they are impulses */
    MC_SETTING_GATE,       /* the largest squared residual over its variance; 0 for no gate */
    MC_SETTING_PATIENCE,   /* how many values in a row the gate may reject on one channel */
    MC_SETTING_SMALLEST,   /* the smallest norm of a command other than zero */
    MC_SETTING_LARGEST,    /* the largest norm */
    MC_SETTING_AXIS_LIMIT  /* from here, the largest size on each axis */
};

/* With an engine, these follow. */
enum { MC_SETTING_THRUST = MC_SETTING_AXIS_LIMIT + MC_CONTROLS, MC_SETTING_LEAST_THRUST, MC_SETTING_EXHAUST_SPEED };

#define MC_SETTINGS (MC_SETTING_AXIS_LIMIT + MC_CONTROLS + 3 * MC_ENGINE)

typedef struct {
    const double *values;
    uint32_t count;
} mc_section;

/* A validated table. The fields are private. It points into the caller's bytes, which should stay as they are while it
 * is in use. Should they not, the copies here, and mc_whole, still keep every loop and index within its bounds. */
typedef struct {
    bool continuous;
    bool predicts; /* this, the next three and the last two are from MC_SECTION_OPERATIONS */
    uint32_t cutoff;
    uint32_t wait;
    uint32_t stride;
    uint32_t final_tick;    /* the end of the flight */
    uint32_t most_substeps; /* of any step */
    uint32_t format;
    mc_section section[MC_ALL_SECTIONS];
    const uint8_t *bytes;
    uint32_t size;
    uint32_t checksum;
    uint32_t fingerprint;                 /* of the clock and the values, and so the same in either byte order */
    double tick;                          /* the length of a tick, in model time */
    double length_m;                      /* the model's unit of length; 0 if it has none */
    double time_s;                        /* its unit of time; 0 if it has none */
    double law_settings[MC_LAW_SETTINGS]; /* the first values of MC_SECTION_LAW */
    double implausible;
    double accelerometer;
} mc_table;

/* A check of a table's checksum, a slice at a time. It starts out zeroed. */
typedef struct {
    uint32_t done; /* bytes, in this pass */
    uint32_t sum;
    bool failed;
} mc_scrub;

/* Checks the header, the checksum and that every value is finite, and finds the sections. */
mc_status mc_table_open(mc_table *table, const void *bytes, size_t size);

static inline bool mc_table_is_open(const mc_table *table) {
    return table->format != 0u;
}

/* Checks up to `size` more bytes. At the table's end it judges the sum, and the next call starts again. */
void mc_table_scrub(const mc_table *table, mc_scrub *scrub, size_t size);

/* The CRC-32 of zlib and Ethernet. `before` is that of the bytes so far, or 0 at the start. */
uint32_t mc_checksum(uint32_t before, const uint8_t *bytes, size_t size);

/* A table's value as a count or an index, held between two limits. */
uint32_t mc_whole(double value, uint32_t least, uint32_t most);

/* The row with that number, or NULL if there are too few. */
static inline const double *mc_row(mc_section rows, uint32_t width, uint32_t number) {
    return number < rows.count / width ? rows.values + (size_t)number * width : NULL;
}

bool mc_all_finite(const double *values, uint32_t count);
bool mc_is_whole(double value, double least, double most);

/* Whether the section is rows of `width` values, whose first are ticks of the flight in rising order. */
bool mc_rows_valid(const mc_table *table, mc_section rows, uint32_t width);

/* How many of the rows have a first value that is not after `time`. */
uint32_t mc_rows_reached(mc_section rows, uint32_t width, double time);

/* The same, from a guess that is usually right or one too few. Any guess gives the right answer. */
static inline uint32_t mc_rows_reached_near(mc_section rows, uint32_t width, double time, uint32_t guess) {
    const uint64_t at = (uint64_t)guess * width;
    if (at + width <= rows.count && rows.values[at] <= time) {
        const bool is_last = at + width + width > rows.count || rows.values[at + width] > time;
        return is_last ? guess + 1u : mc_rows_reached(rows, width, time);
    }
    const bool is_right = at <= rows.count && (guess == 0u || rows.values[at - width] <= time);
    return is_right ? guess : mc_rows_reached(rows, width, time);
}

/* The last of those, or else the first row. There must be one. */
const double *mc_last_row(mc_section rows, uint32_t width, double time);

/* A piecewise Chebyshev series is its degree, then for each piece a start, an end and rows of coefficients.
 * An empty section is a valid series with no piece. */
bool mc_series_valid(mc_section series, uint32_t width);
mc_section mc_series_pieces(mc_section series, uint32_t width, uint32_t *piece_size);

/* The row at `time`. The series must have a piece; the first and last extend outwards. */
void mc_series_at(mc_section series, uint32_t width, double time, double *row);

/* The same from the piece, of `piece_size` values, that `time` is known to be in. */
void mc_piece_at(const double *piece, uint32_t piece_size, uint32_t width, double time, double *row);

/* All MC_PARAMETERS of the model at `time`. */
void mc_parameters_at(const mc_table *table, double time, double *parameters);

#endif
