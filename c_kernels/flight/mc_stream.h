/* The bytes of a saved state. One list of calls both writes and reads it, so the two cannot drift apart.
 * Words and doubles are little-endian on every processor. */
#ifndef MC_STREAM_H
#define MC_STREAM_H

#include "mc_table.h"

#define MC_SAVED_BYTES(words, doubles) (4 * (words) + 8 * (doubles))

typedef struct {
    uint8_t *output;      /* where fields are written, or NULL */
    const uint8_t *input; /* where they are read, or NULL */
    size_t at;
    bool loads; /* whether what is read goes into the fields; if not, it is only checked */
    bool valid; /* whether all so far was within its range */
} mc_stream;

/* Each takes one word of the stream, and returns its value. */
uint32_t mc_stream_word(mc_stream *stream, uint32_t *field, uint32_t least, uint32_t most);
uint32_t mc_stream_count(mc_stream *stream, uint32_t *field);
bool mc_stream_flag(mc_stream *stream, bool *field);

/* Takes a word for each field. */
void mc_stream_bytes(mc_stream *stream, uint8_t *fields, size_t count);

void mc_stream_values(mc_stream *stream, double *fields, size_t count);
void mc_stream_finite_values(mc_stream *stream, double *fields, size_t count);

#endif
