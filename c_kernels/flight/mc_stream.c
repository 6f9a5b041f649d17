#include "mc_stream.h"

#include <float.h>
#include <math.h>
#include <string.h>

/* Writes the word, or reads one in its place. */
MC_RARE static uint32_t exchange(mc_stream *stream, uint32_t word) {
    uint32_t result = 0;
    for (uint32_t shift = 0; shift < 32u; shift += 8u) {
        uint8_t byte = (uint8_t)(word >> shift);
        if (stream->output != NULL) {
            stream->output[stream->at] = byte;
        } else {
            byte = stream->input[stream->at];
        }
        result |= (uint32_t)byte << shift;
        stream->at++;
    }
    return result;
}

MC_RARE uint32_t mc_stream_word(mc_stream *stream, uint32_t *field, uint32_t least, uint32_t most) {
    const uint32_t word = exchange(stream, *field);
    stream->valid = stream->valid && word >= least && word <= most;
    if (stream->loads) {
        *field = word;
    }
    return word;
}

MC_RARE uint32_t mc_stream_count(mc_stream *stream, uint32_t *field) {
    return mc_stream_word(stream, field, 0, UINT32_MAX);
}

MC_RARE bool mc_stream_flag(mc_stream *stream, bool *field) {
    uint32_t word = *field ? 1u : 0u;
    const bool flag = mc_stream_word(stream, &word, 0, 1) != 0u;
    if (stream->loads) {
        *field = flag;
    }
    return flag;
}

MC_RARE void mc_stream_bytes(mc_stream *stream, uint8_t *fields, size_t count) {
    for (size_t i = 0; i < count; i++) {
        uint32_t word = fields[i];
        (void)mc_stream_word(stream, &word, 0, UINT8_MAX);
        if (stream->loads) {
            fields[i] = (uint8_t)word;
        }
    }
}

static double stream_value(mc_stream *stream, double *field) {
    uint64_t bits;
    double value;
    memcpy(&bits, field, sizeof bits);
    const uint64_t low = exchange(stream, (uint32_t)bits);
    const uint64_t high = exchange(stream, (uint32_t)(bits >> 32));
    bits = (high << 32) | low;
    memcpy(&value, &bits, sizeof value);
    if (stream->loads) {
        *field = value;
    }
    return value;
}

MC_RARE void mc_stream_values(mc_stream *stream, double *fields, size_t count) {
    for (size_t i = 0; i < count; i++) {
        (void)stream_value(stream, &fields[i]);
    }
}

MC_RARE void mc_stream_finite_values(mc_stream *stream, double *fields, size_t count) {
    for (size_t i = 0; i < count; i++) {
        const double value = stream_value(stream, &fields[i]);
        stream->valid = stream->valid && fabs(value) <= DBL_MAX;
    }
}
