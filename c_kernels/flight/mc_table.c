#include "mc_table.h"

#include <float.h>
#include <math.h>
#include <string.h>

#if DBL_MANT_DIG != 53 || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "The flight module needs 64-bit doubles. It also tests for NaN, so it cannot be compiled with -ffast-math."
#endif

#define NEWEST_FORMAT 2u
#define HIGHEST_DEGREE 63u

/* Where each field of the header starts. */
enum {
    AT_VERSION = 8,
    AT_CHECKSUM = 12,
    AT_SIZE = 16,
    AT_SIZES = 20,
    AT_FINAL_TICK = 36,
    AT_HASH = 40,
    AT_TICK = 48,
    AT_LENGTH = 56,
    AT_TIME = 64,
    AT_COUNTS = 72,
    AT_DESCRIPTION = 136,
    HEADER_SIZE = 144
};

/* Reads in the processor's own byte order, so that a big-endian one refuses the table's version. */
static uint32_t word_at(const uint8_t *bytes, size_t at) {
    uint32_t word;
    memcpy(&word, bytes + at, sizeof word);
    return word;
}

static double double_at(const uint8_t *bytes, size_t at) {
    double value;
    memcpy(&value, bytes + at, sizeof value);
    return value;
}

MC_RARE uint32_t mc_checksum(uint32_t before, const uint8_t *bytes, size_t size) {
    uint32_t sum = ~before;
    for (size_t i = 0; i < size; i++) {
        sum ^= bytes[i];
        for (int bit = 0; bit < 8; bit++) {
            sum = (sum >> 1) ^ (0xEDB88320u & (0u - (sum & 1u)));
        }
    }
    return ~sum;
}

static mc_status check_header(const uint8_t *bytes, size_t size) {
    const uint32_t sizes[] = {MC_STATES, MC_CONTROLS, MC_PARAMETERS, MC_READINGS};
    if (size < HEADER_SIZE || memcmp(bytes, "MCTABLE", AT_VERSION) != 0) {
        return MC_TABLE_DAMAGED;
    }
    if (word_at(bytes, AT_VERSION) < 1u || word_at(bytes, AT_VERSION) > NEWEST_FORMAT) {
        return MC_TABLE_VERSION;
    }
    if (word_at(bytes, AT_SIZE) != size ||
        word_at(bytes, AT_CHECKSUM) != mc_checksum(0, bytes + AT_SIZE, size - AT_SIZE)) {
        return MC_TABLE_DAMAGED;
    }
    if (memcmp(bytes + AT_SIZES, sizes, sizeof sizes) != 0 || word_at(bytes, AT_HASH) != MC_HASH_LOW ||
        word_at(bytes, AT_HASH + 4) != MC_HASH_HIGH) {
        return MC_TABLE_MISMATCH;
    }
    return MC_OK;
}

static bool find_sections(mc_table *table, const uint8_t *bytes, size_t size) {
    size_t at = HEADER_SIZE;
    for (size_t i = 0; i < MC_SECTIONS; i++) {
        mc_section *section = &table->section[i];
        section->values = (const double *)(const void *)(bytes + at);
        section->count = word_at(bytes, AT_COUNTS + 4 * i);
        if (section->count > (size - at) / sizeof(double) || !mc_all_finite(section->values, section->count)) {
            return false;
        }
        at += section->count * sizeof(double);
    }
    return size - at == word_at(bytes, AT_DESCRIPTION);
}

/* A section that this code does not know may change what the table means, so it counts as a newer format. */
static mc_status find_tagged_sections(mc_table *table) {
    const mc_section tagged = table->section[MC_SECTION_TAGGED];
    double least = MC_SECTIONS;
    uint32_t at = 0;
    while (at < tagged.count) { /* at most once for each section, as their numbers rise */
        const double *record = tagged.values + at;
        const uint32_t left = tagged.count - at;
        if (left < 2u || !mc_is_whole(record[0], least, DBL_MAX) || !mc_is_whole(record[1], 0.0, left - 2u)) {
            return MC_TABLE_INVALID;
        }
        if (record[0] >= MC_ALL_SECTIONS) {
            return MC_TABLE_VERSION;
        }
        table->section[(size_t)record[0]] = (mc_section){record + 2, (uint32_t)record[1]};
        least = record[0] + 1.0;
        at += 2u + (uint32_t)record[1];
    }
    return MC_OK;
}

static bool read_operations(mc_table *table) {
    const mc_section operations = table->section[MC_SECTION_OPERATIONS];
    if (table->format == 1u) {
        table->predicts = table->section[MC_SECTION_STEPS].count > 0u;
        return table->section[MC_SECTION_TAGGED].count == 0u;
    }
    const double *values = operations.values;
    if (operations.count != (uint32_t)MC_OPERATIONS || values[MC_OPERATION_IMPLAUSIBLE] < 0.0 ||
        values[MC_OPERATION_ACCELEROMETER] < 0.0 || !mc_is_whole(values[MC_OPERATION_CUTOFF], 0.0, MC_LAST_TICK) ||
        !mc_is_whole(values[MC_OPERATION_WAIT], 0.0, MC_LAST_TICK) ||
        !mc_is_whole(values[MC_OPERATION_STRIDE], 1.0, MC_LAST_TICK)) {
        return false;
    }
    table->predicts = values[MC_OPERATION_PREDICTS] != 0.0;
    table->implausible = values[MC_OPERATION_IMPLAUSIBLE];
    table->accelerometer = values[MC_OPERATION_ACCELEROMETER];
    table->cutoff = (uint32_t)values[MC_OPERATION_CUTOFF];
    table->wait = (uint32_t)values[MC_OPERATION_WAIT];
    table->stride = (uint32_t)values[MC_OPERATION_STRIDE];
    return true;
}

static bool read_settings(mc_table *table) {
    const mc_section settings = table->section[MC_SECTION_SETTINGS];
    const mc_section law = table->section[MC_SECTION_LAW];
    bool valid = settings.count == MC_SETTINGS;
    for (uint32_t i = 0; i < settings.count; i++) {
        valid = valid && settings.values[i] >= 0.0;
    }
#if MC_ENGINE
    valid = valid && settings.values[MC_SETTING_EXHAUST_SPEED] > 0.0 &&
            settings.values[MC_SETTING_LEAST_THRUST] <= settings.values[MC_SETTING_THRUST];
#endif
    for (uint32_t i = 0; i < law.count && i < MC_LAW_SETTINGS; i++) {
        table->law_settings[i] = law.values[i];
    }
    table->continuous = valid && settings.values[MC_SETTING_CONTINUOUS] != 0.0;
    return valid && read_operations(table);
}

/* Adds a double to a checksum, from its lowest byte to its highest. */
static uint32_t with_value(uint32_t sum, double value) {
    uint64_t bits;
    uint8_t bytes[sizeof bits];
    memcpy(&bits, &value, sizeof bits);
    for (size_t i = 0; i < sizeof bits; i++) {
        bytes[i] = (uint8_t)(bits >> (8u * i));
    }
    return mc_checksum(sum, bytes, sizeof bytes);
}

static uint32_t fingerprint_of(const mc_table *table) {
    uint32_t sum = with_value(with_value(0, table->tick), table->final_tick);
    for (size_t i = 0; i < MC_SECTIONS; i++) {
        sum = with_value(sum, table->section[i].count);
        for (uint32_t at = 0; at < table->section[i].count; at++) {
            sum = with_value(sum, table->section[i].values[at]);
        }
    }
    return sum;
}

static bool model_valid(const mc_table *table) {
    const mc_section varying = table->section[MC_SECTION_VARYING];
    return table->section[MC_SECTION_CONSTANTS].count == MC_CONSTANTS &&
           mc_series_valid(varying, MC_PARAMETERS - MC_CONSTANTS) &&
           (varying.count > 0) == (MC_PARAMETERS > MC_CONSTANTS);
}

MC_RARE mc_status mc_table_open(mc_table *table, const void *bytes, size_t size) {
    if ((uintptr_t)bytes % sizeof(double) != 0) {
        return MC_TABLE_MISALIGNED;
    }
    mc_status status = check_header(bytes, size);
    if (status != MC_OK) {
        return status;
    }
    memset(table, 0, sizeof *table);
    table->bytes = bytes;
    table->format = word_at(bytes, AT_VERSION);
    table->size = word_at(bytes, AT_SIZE);
    table->checksum = word_at(bytes, AT_CHECKSUM);
    table->final_tick = word_at(bytes, AT_FINAL_TICK);
    table->tick = double_at(bytes, AT_TICK);
    table->length_m = double_at(bytes, AT_LENGTH);
    table->time_s = double_at(bytes, AT_TIME);
    const bool has_clock = table->tick > 0.0 && table->tick <= DBL_MAX && table->final_tick <= MC_LAST_TICK;
    if (!has_clock || !find_sections(table, bytes, size)) {
        return MC_TABLE_INVALID;
    }
    table->fingerprint = fingerprint_of(table);
    status = table->format > 1u ? find_tagged_sections(table) : MC_OK;
    return status != MC_OK || (read_settings(table) && model_valid(table)) ? status : MC_TABLE_INVALID;
}

MC_RARE void mc_table_scrub(const mc_table *table, mc_scrub *scrub, size_t size) {
    const uint32_t left = table->size - (uint32_t)AT_SIZE - scrub->done;
    const uint32_t slice = size < left ? (uint32_t)size : left;
    scrub->sum = mc_checksum(scrub->sum, table->bytes + AT_SIZE + scrub->done, slice);
    scrub->done += slice;
    if (slice == left) {
        *scrub = (mc_scrub){.failed = scrub->failed || scrub->sum != table->checksum};
    }
}

uint32_t mc_whole(double value, uint32_t least, uint32_t most) {
    return value >= least ? (value < most ? (uint32_t)value : most) : least;
}

bool mc_all_finite(const double *values, uint32_t count) {
    uint32_t finite = 0;
    for (uint32_t i = 0; i < count; i++) {
        finite += fabs(values[i]) <= DBL_MAX ? 1u : 0u;
    }
    return finite == count;
}

MC_RARE bool mc_is_whole(double value, double least, double most) {
    return value >= least && value <= most && value == floor(value);
}

MC_RARE bool mc_rows_valid(const mc_table *table, mc_section rows, uint32_t width) {
    double least = 0.0;
    if (rows.count % width != 0) {
        return false;
    }
    for (uint32_t at = 0; at < rows.count; at += width) {
        if (!mc_is_whole(rows.values[at], least, table->final_tick)) {
            return false;
        }
        least = rows.values[at] + 1.0;
    }
    return true;
}

uint32_t mc_rows_reached(mc_section rows, uint32_t width, double time) {
    uint32_t low = 0;
    uint32_t high = rows.count / width;
    while (low < high) { /* at most 32 halvings */
        const uint32_t middle = low + (high - low) / 2;
        if (rows.values[(size_t)middle * width] <= time) {
            low = middle + 1;
        } else {
            high = middle;
        }
    }
    return low;
}

const double *mc_last_row(mc_section rows, uint32_t width, double time) {
    const uint32_t reached = mc_rows_reached(rows, width, time);
    MC_ASSERT(rows.count >= width);
    return rows.values + (size_t)(reached > 0u ? reached - 1u : 0u) * width;
}

mc_section mc_series_pieces(mc_section series, uint32_t width, uint32_t *piece_size) {
    *piece_size = 2;
    if (series.count > 0) {
        *piece_size += (mc_whole(series.values[0], 0, HIGHEST_DEGREE) + 1u) * width;
        series.values++;
        series.count--;
    }
    return series;
}

MC_RARE bool mc_series_valid(mc_section series, uint32_t width) {
    uint32_t size;
    if (series.count > 0 && (series.count == 1 || !mc_is_whole(series.values[0], 0.0, HIGHEST_DEGREE))) {
        return false;
    }
    const mc_section pieces = mc_series_pieces(series, width, &size);
    if (pieces.count % size != 0) {
        return false;
    }
    double earliest = -DBL_MAX;
    for (uint32_t at = 0; at < pieces.count; at += size) {
        if (pieces.values[at] < earliest || pieces.values[at + 1] <= pieces.values[at]) {
            return false;
        }
        earliest = pieces.values[at + 1];
    }
    return true;
}

void mc_piece_at(const double *piece, uint32_t piece_size, uint32_t width, double time, double *row) {
    const double place = (2.0 * time - piece[0] - piece[1]) / (piece[1] - piece[0]);
    double lower = 1.0;
    double term = place;
    memcpy(row, piece + 2, width * sizeof *row);
    for (uint32_t at = 2 + width; at < piece_size; at += width) {
        for (uint32_t i = 0; i < width; i++) {
            row[i] += term * piece[at + i];
        }
        const double higher = 2.0 * place * term - lower;
        lower = term;
        term = higher;
    }
}

void mc_series_at(mc_section series, uint32_t width, double time, double *row) {
    uint32_t size;
    const mc_section pieces = mc_series_pieces(series, width, &size);
    if (pieces.count < size) { /* the degree has been damaged */
        memset(row, 0, width * sizeof *row);
    } else {
        mc_piece_at(mc_last_row(pieces, size, time), size, width, time, row);
    }
}

void mc_parameters_at(const mc_table *table, double time, double *parameters) {
    memcpy(parameters, table->section[MC_SECTION_CONSTANTS].values, MC_CONSTANTS * sizeof *parameters);
#if MC_PARAMETERS > MC_CONSTANTS
    mc_series_at(table->section[MC_SECTION_VARYING], MC_PARAMETERS - MC_CONSTANTS, time, parameters + MC_CONSTANTS);
#else
    (void)time;
#endif
}
