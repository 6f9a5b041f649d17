/* Offers a flight tables that are damaged, cut short, misplaced or foreign, and calls it with null pointers. */
#include <math.h>

#include "mc_table_data.h"
#include "table_bytes.h"

#define SIZE MC_TABLE_DATA_SIZE

static mc_flight flight;
static mc_flight before;

/* The status that refuses a table, at the start and in flight. In flight, the refusal must change nothing. */
static mc_status refusal(const uint8_t *bytes, size_t size) {
    mc_table candidate = flight.table;
    const mc_status status = mc_validate(&candidate, bytes, size);
    memcpy(&before, &flight, sizeof flight);
    const mc_status activation = mc_activate(&flight, &candidate);
    REQUIRE(status == MC_OK || activation == MC_NO_TABLE);
    REQUIRE(memcmp(&before, &flight, sizeof flight) == 0);
    REQUIRE(mc_init(&before, bytes, size) == status);
    return status != MC_OK ? status : activation;
}

static mc_status refusal_with(size_t at, const void *value, size_t size) {
    uint8_t *bytes = exact_copy(mc_table_data.bytes, SIZE);
    memcpy(bytes + at, value, size);
    reseal(bytes, SIZE);
    const mc_status status = refusal(bytes, SIZE);
    free(bytes);
    return status;
}

static mc_status refusal_with_word(size_t at, uint32_t word) {
    return refusal_with(at, &word, sizeof word);
}

static mc_status refusal_with_value(size_t at, double value) {
    return refusal_with(at, &value, sizeof value);
}

static void damaged_and_short_tables_are_refused(void) {
    for (size_t at = 0; at < SIZE; at++) {
        if (at > BYTE_VALUES && (SIZE - 1 - at) % (SIZE / 50) != 0) {
            continue; /* after the header, fifty places that include the last byte */
        }
        uint8_t *bytes = exact_copy(mc_table_data.bytes, SIZE);
        uint8_t *front = exact_copy(bytes, at + 1);
        bytes[at] ^= (uint8_t)(1u << at % 8);
        REQUIRE(refusal(bytes, SIZE) == (at / 4 == BYTE_VERSION / 4 ? MC_TABLE_VERSION : MC_TABLE_DAMAGED));
        REQUIRE(at + 1 == SIZE || refusal(front, at + 1) == MC_TABLE_DAMAGED);
        free(bytes);
        free(front);
    }
    REQUIRE(refusal(mc_table_data.bytes, 0) == MC_TABLE_DAMAGED);
}

static void misplaced_tables_are_refused(void) {
    for (size_t shift = 1; shift < sizeof(double); shift++) {
        uint8_t *room = malloc(SIZE + shift);
        REQUIRE(room != NULL);
        REQUIRE(refusal(memcpy(room + shift, mc_table_data.bytes, SIZE), SIZE) == MC_TABLE_MISALIGNED);
        free(room);
    }
}

static void foreign_tables_are_refused(void) {
    REQUIRE(refusal_with_word(BYTE_SIZES, MC_STATES + 1) == MC_TABLE_MISMATCH);
    REQUIRE(refusal_with_word(BYTE_HASH, MC_HASH_LOW ^ 1u) == MC_TABLE_MISMATCH);
    REQUIRE(refusal_with_word(BYTE_HASH + 4, MC_HASH_HIGH ^ 1u) == MC_TABLE_MISMATCH);
    REQUIRE(refusal_with_value(BYTE_TICK, 2.0 * flight.table.tick) == MC_TABLE_MISMATCH);
    REQUIRE(refusal_with_value(BYTE_LENGTH, 1234.5) == MC_TABLE_MISMATCH);
    REQUIRE(refusal_with_value(BYTE_TIME, 1234.5) == MC_TABLE_MISMATCH);
}

static void senseless_tables_are_refused(void) {
    const size_t settings = (size_t)section_start(mc_table_data.bytes, MC_SECTION_SETTINGS);
    const double continuous = flight.table.section[MC_SECTION_SETTINGS].values[MC_SETTING_CONTINUOUS];
    REQUIRE(refusal_with_value(BYTE_TICK, 0.0) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_value(BYTE_TICK, INFINITY) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_word(BYTE_FINAL_TICK, UINT32_MAX) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_word(BYTE_COUNTS, UINT32_MAX) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_word(BYTE_DESCRIPTION, 0) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_value(BYTE_VALUES, NAN) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_value(settings + MC_SETTING_LARGEST * sizeof(double), -1.0) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_value(settings, 1.0 - continuous) & (MC_TABLE_INVALID | MC_TABLE_MISMATCH));
}

static void senseless_tagged_sections_are_refused(void) {
    const size_t tagged = (size_t)section_start(mc_table_data.bytes, MC_SECTION_TAGGED);
    REQUIRE(refusal_with_word(BYTE_VERSION, 1) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_value(tagged, MC_ALL_SECTIONS) == MC_TABLE_VERSION);
    REQUIRE(refusal_with_value(tagged, MC_SECTION_LAW) == MC_TABLE_INVALID);
    REQUIRE(refusal_with_value(tagged + sizeof(double), 1e9) == MC_TABLE_INVALID);
    for (size_t i = MC_OPERATION_IMPLAUSIBLE; i < MC_OPERATIONS; i++) {
        REQUIRE(refusal_with_value(tagged + (2 + i) * sizeof(double), -1.0) == MC_TABLE_INVALID);
    }
}

static void calls_without_a_table_command_zero(void) {
    static uint8_t saved[MC_SAVED_SIZE];
    const mc_input input = {0};
    mc_table candidate = flight.table;
    mc_command command;
    mc_belief belief;
    REQUIRE(mc_init(&before, NULL, SIZE) == MC_NO_TABLE);
    for (int i = 0; i < 2; i++) {
        mc_flight *without = i == 0 ? NULL : &before;
        memset(&command, 0xFF, sizeof command);
        REQUIRE(mc_step(without, &input, &command) == MC_NO_TABLE && command.control[MC_CONTROLS - 1] == 0.0);
        REQUIRE(mc_idle_ticks(without) == 0);
        REQUIRE(mc_estimate(without, 0, &belief) == MC_NO_TABLE);
        REQUIRE(mc_activate(without, &candidate) == MC_NO_TABLE);
        REQUIRE(mc_last_tick(without) == 0 && mc_rewind(without, 0) == MC_NO_TABLE);
        REQUIRE(mc_set_estimate(without, 0, &belief) == MC_NO_TABLE && mc_check_table(without, 1) == MC_NO_TABLE);
        REQUIRE(mc_save(without, saved, sizeof saved) == MC_NO_TABLE);
        REQUIRE(mc_restore(without, saved, sizeof saved) == MC_NO_TABLE);
    }
    REQUIRE(mc_init(NULL, &mc_table_data, SIZE) == MC_NO_TABLE);
    REQUIRE(mc_validate(NULL, &mc_table_data, SIZE) == MC_NO_TABLE);
    REQUIRE(mc_activate(&flight, NULL) == MC_NO_TABLE);
    REQUIRE(mc_step(&flight, NULL, &command) == MC_NO_TABLE);
    REQUIRE(mc_step(&flight, &input, NULL) == MC_NO_TABLE);
    REQUIRE(mc_estimate(&flight, 0, NULL) == MC_NO_TABLE && mc_set_estimate(&flight, 0, NULL) == MC_NO_TABLE);
    REQUIRE(mc_save(&flight, NULL, sizeof saved) == MC_NO_TABLE && mc_restore(&flight, NULL, 0) == MC_NO_TABLE);
    REQUIRE(mc_save(&flight, saved, sizeof saved - 1) == MC_STATE_DAMAGED);
    REQUIRE(mc_restore(&flight, saved, sizeof saved) == MC_STATE_DAMAGED);
    REQUIRE(mc_restore(&flight, saved, 3) == MC_STATE_DAMAGED);
}

/* The old table's memory is freed, so AddressSanitizer sees any pointer that is left into it. */
static void a_good_table_takes_over_with_the_same_estimate(uint8_t *old, uint32_t tick) {
    mc_table candidate;
    mc_belief earlier;
    mc_belief later;
    mc_command command;
    const mc_status known = mc_estimate(&flight, tick, &earlier);
    REQUIRE(mc_validate(&candidate, &mc_table_data, SIZE) == MC_OK && mc_activate(&flight, &candidate) == MC_OK);
    free(old);
    REQUIRE(mc_estimate(&flight, tick, &later) == known && memcmp(&earlier, &later, sizeof later) == 0);
    for (mc_input input = {.tick = tick + 1}; input.tick <= candidate.final_tick;) {
        REQUIRE((mc_step(&flight, &input, &command) & ~(mc_status)(MC_MISSING | MC_ARRIVED)) < MC_FILTER_LOST);
        input.tick += 1 + mc_idle_ticks(&flight);
    }
}

int main(void) {
    uint8_t *first = exact_copy(mc_table_data.bytes, SIZE);
    mc_input input = {0};
    mc_command command;
    REQUIRE(mc_init(&flight, first, SIZE) == MC_OK);
    for (; input.tick <= flight.table.final_tick / 3; input.tick++) {
        (void)mc_step(&flight, &input, &command);
    }
    damaged_and_short_tables_are_refused();
    misplaced_tables_are_refused();
    foreign_tables_are_refused();
    senseless_tables_are_refused();
    senseless_tagged_sections_are_refused();
    calls_without_a_table_command_zero();
    a_good_table_takes_over_with_the_same_estimate(first, input.tick - 1);
    return 0;
}
