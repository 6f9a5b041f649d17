/* What the C tests share: the header of docs/reference/table-format.md, and a check that stops the program. */
#ifndef TABLE_BYTES_H
#define TABLE_BYTES_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "midcourse.h"

#define REQUIRE(fact) ((fact) ? (void)0 : (fprintf(stderr, "line %d: %s is false\n", __LINE__, #fact), abort()))

enum {
    BYTE_VERSION = 8,
    BYTE_CHECKSUM = 12,
    BYTE_SIZE = 16,
    BYTE_SIZES = 20,
    BYTE_FINAL_TICK = 36,
    BYTE_HASH = 40,
    BYTE_TICK = 48,
    BYTE_LENGTH = 56,
    BYTE_TIME = 64,
    BYTE_COUNTS = 72,
    BYTE_DESCRIPTION = 136,
    BYTE_SPARE = 140,
    BYTE_VALUES = 144
};

static inline uint32_t get_word(const uint8_t *bytes, size_t at) {
    uint32_t word;
    memcpy(&word, bytes + at, sizeof word);
    return word;
}

static inline void put_word(uint8_t *bytes, size_t at, uint32_t word) {
    memcpy(bytes + at, &word, sizeof word);
}

/* Where a section starts. MC_SECTIONS gives the start of the description. */
static inline uint64_t section_start(const uint8_t *bytes, size_t section) {
    uint64_t at = BYTE_VALUES;
    for (size_t i = 0; i < section; i++) {
        at += sizeof(double) * (uint64_t)get_word(bytes, BYTE_COUNTS + 4 * i);
    }
    return at;
}

/* Makes the size and the checksum right, so that what was changed gets past them. */
static inline void reseal(uint8_t *bytes, size_t size) {
    uint32_t sum = 0xFFFFFFFFu;
    put_word(bytes, BYTE_SIZE, (uint32_t)size);
    for (size_t at = BYTE_SIZE; at < size; at++) {
        sum ^= bytes[at];
        for (int bit = 0; bit < 8; bit++) {
            sum = sum & 1u ? sum >> 1 ^ 0xEDB88320u : sum >> 1;
        }
    }
    put_word(bytes, BYTE_CHECKSUM, ~sum);
}

/* A copy with no room after it, so that AddressSanitizer sees any read past its end. */
static inline uint8_t *exact_copy(const uint8_t *bytes, size_t size) {
    uint8_t *copy = malloc(size);
    REQUIRE(copy != NULL);
    return memcpy(copy, bytes, size);
}

#endif
