/* Flips bits of the table in use, and flies on. Whatever that does to the commands, they stay finite, no call hangs or
 * leaves its memory, and one pass of mc_check_table finds the damage. */
#include <math.h>

#include "mc_table_data.h"
#include "table_bytes.h"

#define SIZE MC_TABLE_DATA_SIZE

enum { FLIGHTS = 400, CALLS = 12, FIRST_VALUES = 8 };

static uint32_t draw(uint32_t choices) {
    static uint64_t state = 1;
    state = state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(state >> 33) % choices;
}

/* Most flips are in an exponent or a sign, and near the start of a section, where the counts and the ticks are. */
static void flip_a_bit(const mc_table *table, uint8_t *bytes) {
    mc_section section;
    do {
        section = table->section[draw(MC_ALL_SECTIONS)];
    } while (section.count == 0);
    const uint32_t index = draw(section.count > FIRST_VALUES && draw(2) ? FIRST_VALUES : section.count);
    const uint32_t bit = draw(4) ? 50 + draw(14) : draw(64);
    bytes[(const uint8_t *)(section.values + index) - bytes + bit / 8] ^= (uint8_t)(1u << bit % 8);
}

static void fly_on(mc_flight *flight, const double *fix) {
    mc_input input = {.has_fix = 1};
    memcpy(input.fix, fix, sizeof input.fix);
    for (int call = 0; call < CALLS; call++) {
        const mc_timing timing = {.fix_age = 1.5 * flight->table.tick};
        mc_command command;
        (void)mc_step_timed(flight, &input, call % 3 == 2 ? &timing : NULL, &command, NULL);
        for (int i = 0; i < MC_CONTROLS; i++) {
            REQUIRE(isfinite(command.control[i]));
        }
        input.tick += 1 + (draw(2) ? mc_idle_ticks(flight) : draw(flight->table.final_tick / CALLS));
    }
}

int main(void) {
    static mc_flight started;
    static mc_flight flight;
    uint8_t *bytes = exact_copy(mc_table_data.bytes, SIZE);
    mc_table good;
    mc_belief start;
    REQUIRE(mc_init(&started, bytes, SIZE) == MC_OK && mc_estimate(&started, 0, &start) == MC_OK);
    REQUIRE(mc_validate(&good, &mc_table_data, SIZE) == MC_OK);
    for (int number = 0; number < FLIGHTS; number++) {
        flight = started;
        for (int flips = 0; flips <= number % 3 * 2; flips++) { /* an odd number cannot cancel */
            flip_a_bit(&flight.table, bytes);
        }
        fly_on(&flight, start.state);
        REQUIRE(number % 20 != 0 || mc_check_table(&flight, SIZE) == MC_TABLE_DAMAGED);
        (void)mc_activate(&flight, &good);
        memcpy(bytes, mc_table_data.bytes, SIZE);
    }
    free(bytes);
    return 0;
}
