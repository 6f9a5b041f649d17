/* A libFuzzer target for the table parser and every call of the flight module.
 *
 * An input is a table. Flight ignores a table's description, so that holds a script of calls, three bytes for each:
 * what to do, what to measure, and a size. The checksum is repaired unless the header's spare byte says not to. */
#include <math.h>

#include "table_bytes.h"

#ifdef MC_INTERVALS
#include "mc_planner_parts.h"
#endif
#ifdef MC_AIMS
#include "mc_corrector_parts.h"
#endif

enum {
    NEXT_TICKS,
    NEXT_BUSY_TICKS,
    NEXT_UPDATE,
    JUMP,
    SAME_TICK,
    NEW_TABLE,
    LATE_NEWS,
    RESET,
    FROM_THE_GROUND,
    REWIND,
    DAMAGE,
    ACTIONS
};
enum { MOST_CALLS = 128, MOST_TABLES = 6, MOST_SUBSTEPS = 512, UNREPAIRED = 0x55 };

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);

typedef struct {
    mc_flight flight;
    uint32_t next; /* the tick after the last one flown */
    int calls;
    double held[MC_CONTROLS];
    uint8_t *tables[MOST_TABLES];
    int table_count;
    size_t size;
    bool tampered; /* with the table in use or a saved state, so that only safety can be asked for */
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
#ifdef MC_AIMS
    substeps += table->law_settings[CORRECTOR_PASS_STEPS] / 100.0 + table->law_settings[CORRECTOR_ITERATIONS];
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
    for (int i = 0; i < MC_FIX_SIZE; i++) {
        REQUIRE(isfinite(belief.state[i]) || run->tampered);
        input->fix[i] = belief.state[i] + (which >> (4 + i % 4) & 1u ? 0.0 : error);
    }
    for (int i = 0; i < MC_READINGS; i++) {
        input->has_reading[i] = which >> (1 + i % 3) & 1u;
        input->reading[i] = belief.state[i % MC_STATES] + error;
    }
}

static void fly_timed(fuzzed_flight *run, uint32_t tick, uint8_t which, uint8_t size, const mc_timing *timing) {
    const mc_table *table = &run->flight.table;
    const bool is_idle =
        which == 0 && !run->tampered && tick >= run->next && tick - run->next < mc_idle_ticks(&run->flight);
    mc_input input = {.tick = tick};
    mc_command command;
    mc_residuals residuals;
    if (which != 0) {
        make_measurements(run, which, size, &input);
    }
    const mc_status status = timing == NULL && size % 2 == 0
                                 ? mc_step(&run->flight, &input, &command)
                                 : mc_step_timed(&run->flight, &input, timing, &command, &residuals);
    run->calls++;
    for (int i = 0; i < MC_CHANNELS && timing != NULL; i++) {
        REQUIRE(isfinite(residuals.residual[i]) && isfinite(residuals.variance[i]));
    }
    for (int i = 0; i < MC_CONTROLS; i++) {
        REQUIRE(isfinite(command.control[i]));
    }
    if (!run->tampered) {
        check_command(table, &command);
    }
    REQUIRE(!is_idle || memcmp(command.control, run->held, sizeof run->held) == 0);
    REQUIRE((status == MC_FINISHED) == (tick > table->final_tick));
    REQUIRE((status == MC_BAD_TICK) == (tick < run->next));
    if (status != MC_FINISHED && status != MC_BAD_TICK) {
        run->next = tick + 1;
        if (table->continuous) {
            memcpy(run->held, command.control, sizeof run->held);
        }
    }
}

static void fly_tick(fuzzed_flight *run, uint32_t tick, uint8_t which, uint8_t size) {
    fly_timed(run, tick, which, size, NULL);
}

static void bring_late_news(fuzzed_flight *run, uint8_t lateness, uint8_t which, uint8_t size) {
    const double ticks = lateness < 20 ? lateness * lateness / 4.0 : odd_value(1.0, size);
    mc_timing timing = {.fix_age = ticks * run->flight.table.tick, .has_delivered = which >> 7};
    for (int i = 0; i < MC_READINGS; i++) {
        timing.reading_age[i] = timing.fix_age * (size >> i % 2 & 1u);
    }
    timing.delivered[0] = size < 224 ? size / 4000.0 : odd_value(1.0, size);
    fly_timed(run, run->next, which, size, &timing);
}

/* Saves the flight, and restores it into a new one with its table at another address. With an odd `choice`, a word of
 * the saved state is changed first, and the checksum is repaired. */
static void reset(fuzzed_flight *run, uint32_t place, uint8_t choice) {
    static uint8_t saved[MC_SAVED_SIZE];
    static uint8_t again[MC_SAVED_SIZE];
    static mc_flight fresh;
    static mc_flight before;
    uint8_t *bytes = run->tables[run->table_count++] = exact_copy(run->flight.table.bytes, run->size);
    if (mc_save(&run->flight, saved, sizeof saved) != MC_OK || mc_init(&fresh, bytes, run->size) != MC_OK) {
        REQUIRE(run->tampered);
        return;
    }
    const bool is_changed = choice % 2 == 1;
    if (is_changed) {
        const size_t at = 4 * (place % (MC_SAVED_SIZE / 4 - 1));
        put_word(saved, at, choice % 4 == 1 ? get_word(saved, at) + choice / 4 - 32 : (uint32_t)choice << 23);
        put_word(saved, MC_SAVED_SIZE - 4, mc_checksum(0, saved, MC_SAVED_SIZE - 4));
    }
    memcpy(&before, &fresh, sizeof before);
    if (mc_restore(&fresh, saved, sizeof saved) != MC_OK) {
        REQUIRE((is_changed || run->tampered) && memcmp(&before, &fresh, sizeof before) == 0);
        return;
    }
    REQUIRE(mc_save(&fresh, again, sizeof again) == MC_OK && memcmp(saved, again, sizeof saved) == 0);
    run->flight = fresh;
    run->next = fresh.next_tick;
    run->tampered = run->tampered || is_changed;
}

static void set_estimate(fuzzed_flight *run, uint8_t back, uint8_t size) {
    mc_belief belief;
    (void)mc_estimate(&run->flight, mc_last_tick(&run->flight), &belief);
    belief.state[0] += size < 224 ? size / 4000.0 : odd_value(1.0, size);
    belief.root[0][0] = odd_value(belief.root[0][0], back);
    (void)mc_set_estimate(&run->flight, mc_last_tick(&run->flight) + 1u - back % 32u, &belief);
}

static void rewind_by(fuzzed_flight *run, uint8_t back) {
    const uint32_t tick = run->next + 1u - back;
    if ((mc_rewind(&run->flight, tick) & ~(mc_status)MC_FILTER_LOST) == MC_OK) {
        run->next = tick;
    }
}

/* Changes a value of the table in use, and may then look for that. */
static void damage(fuzzed_flight *run, uint8_t slices, uint8_t place, uint8_t choice) {
    const mc_section section = run->flight.table.section[place % MC_ALL_SECTIONS];
    if (section.count > 0 && choice > 0) {
        change_value((uint8_t *)(uintptr_t)section.values, place / MC_ALL_SECTIONS % section.count * sizeof(double),
                     choice);
        run->tampered = true;
    }
    for (int i = 0; i < slices % 4; i++) {
        REQUIRE(mc_check_table(&run->flight, run->size / 2) == MC_OK || run->tampered);
    }
}

static uint32_t next_update_tick(const fuzzed_flight *run) {
    const mc_section updates = run->flight.table.section[MC_SECTION_UPDATES];
    const size_t at = 2 * (size_t)mc_rows_reached(updates, 2, run->next - 1.0);
    return at < updates.count ? mc_whole(updates.values[at], 0, UINT32_MAX) : run->flight.table.final_tick;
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
    run->calls += action > SAME_TICK;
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
    } else if (action == LATE_NEWS) {
        bring_late_news(run, what / ACTIONS, which, size);
    } else if (action == FROM_THE_GROUND) {
        set_estimate(run, which, size);
    } else if (action == REWIND) {
        rewind_by(run, size);
    } else if (action == DAMAGE) {
        damage(run, what / ACTIONS, which, size);
    } else if (action == RESET && run->table_count < MOST_TABLES) {
        reset(run, (uint32_t)(what / ACTIONS) * 256u + which, size);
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
