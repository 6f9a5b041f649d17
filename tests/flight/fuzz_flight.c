/* A libFuzzer target for the table parser and mc_step.
 *
 * An input is a table. Flight ignores a table's description, so that holds a script of calls, three bytes for each:
 * what to do, what to measure, and a size. The checksum is repaired unless the header's spare byte says not to. */
#include <math.h>

#include "table_bytes.h"

#ifdef MC_INTERVALS
#include "mc_planner_parts.h"
#endif

enum { NEXT_TICKS, NEXT_BUSY_TICKS, NEXT_UPDATE, JUMP, SAME_TICK, NEW_TABLE, ACTIONS };
enum { MOST_CALLS = 128, MOST_TABLES = 4, MOST_SUBSTEPS = 512, UNREPAIRED = 0x55 };

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

typedef struct {
    mc_flight flight;
    uint32_t next; /* the tick after the last one flown */
    int calls;
    double held[MC_CONTROLS];
    uint8_t *tables[MOST_TABLES];
    int table_count;
    size_t size;
} fuzzed_flight;

static double odd_value(double old, uint32_t choice) {
    const double values[] = {0.0,       1.0,       -1.0,      0.5,       2.0,       255.0,    256.0,    4e9,
                             5e9,       1e-300,    1e150,     1e300,     -1e300,    NAN,      INFINITY, -old,
                             old + 1.0, old - 1.0, old * 0.9, old * 2.0, old * 1e3, old / 1e3};
    return values[choice % (sizeof values / sizeof *values)];
}

static void change_value(uint8_t *bytes, size_t at, uint32_t choice) {
    double value;
    memcpy(&value, bytes + at, sizeof value);
    value = odd_value(value, choice);
    memcpy(bytes + at, &value, sizeof value);
}

/* A valid table may ask for minutes of work, which would teach the fuzzer nothing. */
static bool is_quick(const mc_table *table) {
    const mc_section steps = table->section[MC_SECTION_STEPS];
    double substeps = 0.0;
    for (uint32_t at = 1; at < steps.count; at += 3 + MC_FILTER_VALUES - MC_STATES) {
        substeps += steps.values[at];
    }
#ifdef MC_INTERVALS
    const double *settings = table->section[PLANNER_SETTINGS].values;
    substeps += table->final_tick / settings[PLANNER_LONGEST_STEP] + settings[PLANNER_ITERATIONS];
#endif
    return substeps <= MOST_SUBSTEPS;
}

static void check_command(const mc_table *table, const mc_command *command) {
    const double *settings = table->section[MC_SECTION_SETTINGS].values;
    const double underflow = 1e-150; /* smaller values have no square */
    double square = 0.0;
    for (int i = 0; i < MC_CONTROLS; i++) {
        REQUIRE(fabs(command->control[i]) <= settings[MC_SETTING_AXIS_LIMIT + i] + underflow);
        square += command->control[i] * command->control[i];
    }
    REQUIRE(sqrt(square) <= settings[MC_SETTING_LARGEST] + underflow);
    REQUIRE(isfinite(command->innovation));
}

/* Measures near the estimate, because only there do the filter and the laws do their ordinary work. */
static void make_measurements(const fuzzed_flight *run, uint8_t which, uint8_t size, mc_input *input) {
    const double error = size < 224 ? ldexp(size % 2 ? 1.0 : -1.0, size / 8 - 24) : odd_value(1.0, size);
    mc_belief belief;
    if (mc_estimate(&run->flight, input->tick, &belief) != MC_OK) {
        memcpy(belief.state, run->flight.table.section[MC_SECTION_START].values, sizeof belief.state);
    }
    input->has_fix = which & 1u;
    for (int i = 0; i < MC_STATES; i++) {
        REQUIRE(isfinite(belief.state[i]));
        input->fix[i] = belief.state[i] + (which >> (4 + i % 4) & 1u ? 0.0 : error);
    }
    for (int i = 0; i < MC_READINGS; i++) {
        input->has_reading[i] = which >> (1 + i % 3) & 1u;
        input->reading[i] = belief.state[i % MC_STATES] + error;
    }
}

static void fly_tick(fuzzed_flight *run, uint32_t tick, uint8_t which, uint8_t size) {
    const mc_table *table = &run->flight.table;
    const bool is_idle = which == 0 && tick >= run->next && tick - run->next < mc_idle_ticks(&run->flight);
    mc_input input = {.tick = tick};
    mc_command command;
    if (which != 0) {
        make_measurements(run, which, size, &input);
    }
    const mc_status status = mc_step(&run->flight, &input, &command);
    run->calls++;
    check_command(table, &command);
    REQUIRE(!is_idle || memcmp(command.control, run->held, sizeof run->held) == 0);
    REQUIRE((status == MC_FINISHED) == (tick > table->final_tick));
    REQUIRE((status == MC_BAD_TICK) == (tick < run->next));
    if (status != MC_FINISHED && status != MC_BAD_TICK) {
        run->next = tick + 1;
        if (table->section[MC_SECTION_SETTINGS].values[MC_SETTING_CONTINUOUS] != 0.0) {
            memcpy(run->held, command.control, sizeof run->held);
        }
    }
}

static uint32_t next_update_tick(const fuzzed_flight *run) {
    const mc_section updates = run->flight.table.section[MC_SECTION_UPDATES];
    const size_t at = 2 * (size_t)mc_rows_reached(updates, 2, run->next - 1.0);
    return at < updates.count ? (uint32_t)updates.values[at] : run->flight.table.final_tick;
}

/* Offers the first table again, with one value changed, or with another end. */
static void offer_table(fuzzed_flight *run, uint8_t place, uint8_t choice) {
    static mc_flight before;
    mc_table candidate;
    uint8_t *bytes = run->tables[run->table_count++] = exact_copy(run->tables[0], run->size);
    const size_t section = place % MC_SECTIONS;
    if (place / MC_SECTIONS < get_word(bytes, BYTE_COUNTS + 4 * section)) {
        change_value(bytes, (size_t)section_start(bytes, section) + place / MC_SECTIONS * sizeof(double), choice);
    } else if (choice % 2 == 1) {
        put_word(bytes, BYTE_FINAL_TICK, choice == 1 ? run->next : get_word(bytes, BYTE_FINAL_TICK) + choice - 128);
    }
    reseal(bytes, run->size);
    const mc_status validity = mc_validate(&candidate, bytes, run->size);
    if (validity == MC_OK && !is_quick(&candidate)) {
        return;
    }
    memcpy(&before, &run->flight, sizeof before);
    if (mc_activate(&run->flight, &candidate) & ~(mc_status)MC_FILTER_LOST) {
        REQUIRE(memcmp(&before, &run->flight, sizeof before) == 0);
    } else {
        REQUIRE(validity == MC_OK);
    }
}

static void act(fuzzed_flight *run, uint8_t what, uint8_t which, uint8_t size) {
    const int action = what % ACTIONS;
    if (action == NEXT_TICKS || action == NEXT_BUSY_TICKS) {
        for (int i = 0; i <= what / ACTIONS; i++) {
            const uint32_t tick = run->next + (action == NEXT_TICKS ? 0 : mc_idle_ticks(&run->flight));
            const uint32_t update = next_update_tick(run);
            fly_tick(run, update < tick ? update : tick, update <= tick ? which : 0, size);
        }
    } else if (action == NEXT_UPDATE) {
        fly_tick(run, next_update_tick(run), which, size);
    } else if (action == JUMP) {
        fly_tick(run, (uint32_t)(run->flight.table.final_tick * (size / 250.0)), which, size);
    } else if (action == SAME_TICK) {
        fly_tick(run, run->next - 1, which, size);
    } else if (run->table_count < MOST_TABLES) {
        offer_table(run, which, size);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    static fuzzed_flight run;
    memset(&run, 0, sizeof run);
    uint8_t *bytes = run.tables[run.table_count++] = exact_copy(data, size);
    run.size = size;
    if (size >= BYTE_VALUES && bytes[BYTE_SPARE] != UNREPAIRED) {
        put_word(bytes, BYTE_DESCRIPTION, (uint32_t)(size - section_start(bytes, MC_SECTIONS)));
        reseal(bytes, size);
    }
    if (mc_init(&run.flight, bytes, size) == MC_OK && is_quick(&run.flight.table)) {
        for (uint64_t at = section_start(bytes, MC_SECTIONS); at + 3 <= size && run.calls < MOST_CALLS; at += 3) {
            act(&run, bytes[at], bytes[at + 1], bytes[at + 2]);
        }
    }
    while (run.table_count > 0) {
        free(run.tables[--run.table_count]);
    }
    return 0;
}

static uint32_t draw(uint64_t *state, uint32_t choices) {
    *state = *state * 6364136223846793005u + 1442695040888963407u;
    return (uint32_t)(*state >> 33) % choices;
}

/* Changing bytes blindly would nearly always break the layout, so most changes are to the script or to one section. */
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed) {
    uint64_t state = seed;
    const uint32_t way = draw(&state, 16);
    if (way == 0 || size < BYTE_VALUES || section_start(data, MC_SECTIONS) >= size) {
        return LLVMFuzzerMutate(data, size, room);
    }
    const size_t script = (size_t)section_start(data, MC_SECTIONS);
    const size_t section = draw(&state, MC_SECTIONS);
    const size_t end = (size_t)section_start(data, section + 1);
    const uint32_t count = get_word(data, BYTE_COUNTS + 4 * section);
    if (way == 1) {
        (void)LLVMFuzzerMutate(data + BYTE_FINAL_TICK, 4, 4);
    } else if (way == 2) {
        change_value(data, BYTE_TICK, draw(&state, 256));
    } else if (way == 3 && size + sizeof(double) <= room) { /* adds a value */
        memmove(data + end, data + end - sizeof(double), size - end + sizeof(double));
        put_word(data, BYTE_COUNTS + 4 * section, count + 1);
        return size + sizeof(double);
    } else if (way == 4 && count > 0) { /* drops the last values */
        const uint32_t kept = draw(&state, 2) ? draw(&state, 2) : draw(&state, count);
        memmove(data + end - (count - kept) * sizeof(double), data + end, size - end);
        put_word(data, BYTE_COUNTS + 4 * section, kept);
        return size - (count - kept) * sizeof(double);
    } else if (way < 12 && count > 0) {
        const uint32_t index = draw(&state, count > 4 && draw(&state, 2) ? 4 : count);
        change_value(data, end - (count - index) * sizeof(double), draw(&state, 256));
    } else {
        return script + LLVMFuzzerMutate(data + script, size - script, room - script);
    }
    return size;
}
