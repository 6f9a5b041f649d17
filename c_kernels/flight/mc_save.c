/* The state as bytes: a header, each field in turn, and a CRC-32 of all that. It holds no pointer and no padding. */
#include "midcourse.h"

#define SAVED_MAGIC 0x5453434Du /* "MCST" */
#define SAVED_VERSION 1u

enum { SAVED_AT_CHECKSUM = MC_SAVED_SIZE - 4 };

static void stream_constant(mc_stream *stream, uint32_t value) {
    uint32_t field = value;
    (void)mc_stream_word(stream, &field, value, value);
}

/* Names this code and this table. */
static void stream_identity(mc_stream *stream, const mc_table *table) {
    stream_constant(stream, SAVED_VERSION);
    stream_constant(stream, MC_HASH_LOW);
    stream_constant(stream, MC_HASH_HIGH);
    stream_constant(stream, table->fingerprint);
}

static void stream_filter(mc_stream *stream, mc_filter *filter) {
    mc_stream_finite_values(stream, filter->values, MC_FILTER_VALUES);
    mc_stream_values(stream, &filter->strayed, 1);
    (void)mc_stream_count(stream, &filter->tick);
    mc_stream_bytes(stream, filter->rejections, MC_CHANNELS);
    mc_stream_bytes(stream, filter->doubts, MC_SOURCES);
    (void)mc_stream_flag(stream, &filter->known);
    (void)mc_stream_flag(stream, &filter->lasting);
#if MC_STRIDES
    mc_stream_values(stream, filter->stride.start, MC_STATES);
    mc_stream_values(stream, filter->stride.sum, MC_CONTROLS);
    mc_stream_values(stream, filter->stride.moment, MC_CONTROLS);
    mc_stream_values(stream, filter->stride.last, MC_CONTROLS);
    (void)mc_stream_count(stream, &filter->stride.ticks);
    (void)mc_stream_word(stream, &filter->stride.earned, 0, MC_STRIDE_DOUBLINGS);
#endif
}

static void stream_navigator(mc_stream *stream, mc_navigator *navigator, const mc_table *table) {
    const uint32_t updates = table->section[MC_SECTION_UPDATES].count / 2u;
    stream_filter(stream, &navigator->filter);
    stream_filter(stream, &navigator->mark);
    mc_stream_finite_values(stream, navigator->held, MC_CONTROLS);
    mc_stream_finite_values(stream, &navigator->newest, 1);
    for (int source = 0; source < MC_SOURCES; source++) {
        (void)mc_stream_count(stream, &navigator->heard[source]);
    }
    (void)mc_stream_word(stream, &navigator->upcoming, 0, updates);
    (void)mc_stream_word(stream, &navigator->awaited, 0, updates);
    (void)mc_stream_count(stream, &navigator->scheduled);
    (void)mc_stream_count(stream, &navigator->due);
    (void)mc_stream_count(stream, &navigator->complete_from);
    (void)mc_stream_word(stream, &navigator->entries, 0, MC_HISTORY);
    (void)mc_stream_word(stream, &navigator->first, 0, MC_HISTORY - 1);
    for (int k = 0; k < MC_HISTORY; k++) {
        mc_stream_values(stream, navigator->log[k].control, MC_CONTROLS);
        (void)mc_stream_count(stream, &navigator->log[k].tick);
        (void)mc_stream_flag(stream, &navigator->log[k].measured);
    }
}

static void stream_flight(mc_stream *stream, mc_flight *flight) {
    (void)mc_stream_word(stream, &flight->next_tick, 0, flight->table.final_tick + 1u);
    (void)mc_stream_count(stream, &flight->due);
    (void)mc_stream_word(stream, &flight->pending, 0, MC_BAD_TICK - 1);
    (void)mc_stream_flag(stream, &flight->revised);
    stream_navigator(stream, &flight->navigator, &flight->table);
    mc_law_stream(&flight->law, &flight->table, stream);
    MC_ASSERT(stream->at == (size_t)SAVED_AT_CHECKSUM);
}

MC_RARE mc_status mc_save(const mc_flight *flight, void *saved, size_t size) {
    if (flight == NULL || saved == NULL || !mc_table_is_open(&flight->table)) {
        return MC_NO_TABLE;
    }
    if (flight->scrub.failed) {
        return MC_TABLE_DAMAGED;
    }
    if (size < (size_t)MC_SAVED_SIZE) {
        return MC_STATE_DAMAGED;
    }
    mc_stream stream = {.output = saved};
    stream_constant(&stream, SAVED_MAGIC);
    stream_identity(&stream, &flight->table);
    stream_flight(&stream, (mc_flight *)flight); /* a stream that writes changes no field */
    stream_constant(&stream, mc_checksum(0, saved, SAVED_AT_CHECKSUM));
    return MC_OK;
}

/* The checksum is of however many bytes there are, so that another model's state is told from a damaged one. */
static bool is_intact(const uint8_t *saved, size_t size) {
    mc_stream stream = {.input = saved, .valid = true};
    if (size < (size_t)MC_SAVED_BYTES(6, 0)) {
        return false;
    }
    stream_constant(&stream, SAVED_MAGIC);
    stream.at = size - 4u;
    stream_constant(&stream, mc_checksum(0, saved, stream.at));
    return stream.valid;
}

MC_RARE mc_status mc_restore(mc_flight *flight, const void *saved, size_t size) {
    if (flight == NULL || saved == NULL || !mc_table_is_open(&flight->table)) {
        return MC_NO_TABLE;
    }
    if (!is_intact(saved, size)) {
        return MC_STATE_DAMAGED;
    }
    mc_stream checking = {.input = saved, .at = MC_SAVED_BYTES(1, 0), .valid = true};
    stream_identity(&checking, &flight->table);
    if (!checking.valid || size != (size_t)MC_SAVED_SIZE) {
        return MC_STATE_MISMATCH;
    }
    mc_stream loading = checking;
    loading.loads = true;
    stream_flight(&checking, flight);
    if (!checking.valid) {
        return MC_STATE_DAMAGED;
    }
    stream_flight(&loading, flight);
    return MC_OK;
}
