/* Counter-based random numbers: each is a function of the seed, the trial, the error source and the event. */
#ifndef SIM_RANDOM_H
#define SIM_RANDOM_H

#include <string.h>

#include "lanes.h"
#include "sim.h"

#define ONE_BITS 0x3FF0000000000000u

typedef struct {
    uint64_t seed;
    lane_bits trial;
    const sim_script *scripts;
    const sim_slot *slots;
    const float *steered[SIM_LANES];
} randomness;

/* Makes a lane's numbers those of one of a job's trials. */
static inline void number_lane(randomness *random, const sim_job *job, int lane, uint64_t trial) {
    random->trial[lane] = job->first + trial;
    if (random->slots != NULL) {
        uint32_t bits;
        random->steered[lane] = job->steering.numbers + (trial < job->count ? trial : 0) * job->steering.size;
        memcpy(&bits, &random->steered[lane][job->steering.size - 1], sizeof bits);
        random->trial[lane] = bits;
    }
}

static inline __attribute__((always_inline)) lane_bits rotated(lane_bits word, int bits) {
#if SIM_LANES == 4 /* AVX2 cannot rotate, but one shuffle does it where the bits are whole bytes */
    if (bits % 8 == 0) {
        const uint64_t order = 0x0706050403020100u << bits | 0x0706050403020100u >> (64 - bits);
        const uint64_t second = order + 0x0808080808080808u;
        return (lane_bits)_mm256_shuffle_epi8((__m256i)word, (__m256i)(lane_bits){order, second, order, second});
    }
#endif
    return word << bits | word >> (64 - bits);
}

/* Threefry-2x64 with 20 rounds (Salmon and others 2011), on several counters at once to keep the processor busy. */
static inline __attribute__((always_inline)) void threefry(const randomness *random, int pairs, lane_bits *words) {
    static const int rotations[8] = {16, 42, 12, 31, 16, 32, 24, 21};
    const lane_bits keys[3] = {random->seed + (lane_bits){0}, random->trial,
                               random->trial ^ random->seed ^ 0x1BD11BDAA9FC1A22u};
#pragma GCC unroll 21
    for (unsigned round = 0; round <= 20; round++) {
        for (int i = 0; i < 2 * pairs; i += 2) {
            if (round % 4 == 0) {
                words[i] += keys[round / 4 % 3];
                words[i + 1] += keys[(round / 4 + 1) % 3] + round / 4;
            }
            if (round < 20) {
                words[i] += words[i + 1];
                words[i + 1] = rotated(words[i + 1], rotations[round % 8]) ^ words[i];
            }
        }
    }
}

static inline lanes open_unit_interval(lane_bits word) {
    return (lanes)(word >> 12 | ONE_BITS) - (1.0 - 0x1p-53);
}

/* For positive normal numbers, to rounding error: the series of atanh, on a mantissa brought close to 1. */
static inline lanes logarithm(lanes value) {
    const lane_bits shifted = (lane_bits)value + (ONE_BITS - 0x3FE6A09E667F3BCDu);
    const lanes exponent = (lanes)(shifted >> 52 | 0x4330000000000000u) - (0x1p52 + 1023.0);
    const lanes mantissa = (lanes)((shifted & 0xFFFFFFFFFFFFFu) + 0x3FE6A09E667F3BCDu);
    const lanes ratio = (mantissa - 1.0) / (mantissa + 1.0);
    lanes sum = spread(2.0 / 19.0);
#pragma GCC unroll 9
    for (int power = 17; power > 0; power -= 2) {
        sum = sum * (ratio * ratio) + 2.0 / power;
    }
    return exponent * 0.6931471805599453 + ratio * sum;
}

/* Box and Muller. The angle is drawn within one quarter turn, and two more bits choose the quarter. */
static inline void to_normals(const lane_bits *words, lanes *normals) {
    const lanes radius = lanes_sqrt(-2.0 * logarithm(open_unit_interval(words[0])));
    const lanes angle = (open_unit_interval(words[1]) - 0.5) * 1.5707963267948966;
    lanes sine = spread(1.0 / 1307674368000.0);
    lanes cosine = spread(1.0 / 20922789888000.0);
    double factorial = 87178291200.0;
#pragma GCC unroll 7
    for (int power = 14; power > 0; power -= 2) {
        cosine = 1.0 / factorial - cosine * (angle * angle);
        sine = power / factorial - sine * (angle * angle);
        factorial /= power * (power - 1);
    }
    cosine = 1.0 - cosine * (angle * angle);
    const lanes signed_radius = (lanes)((lane_bits)radius | words[1] << 63);
    const lane_mask swapped = (words[1] & 2) != 0;
    normals[0] = signed_radius * choose(swapped, sine * angle, cosine);
    normals[1] = signed_radius * choose(swapped, cosine, sine * angle);
}

static inline lanes scripted(const sim_script *script, uint32_t event, uint32_t index, double otherwise) {
    return spread(index < script->width ? script->values[event % script->rows * script->width + index] : otherwise);
}

/* A steered number as it is, or as the uniform one with the same chance of being undercut. */
static inline double steered_number(const randomness *random, bool normal, int lane, uint32_t place) {
    const double number = random->steered[lane][place];
    return normal ? number : 0.5 * erfc(-0.7071067811865476 * number);
}

/* Gives what `draw` asks for, if their slot has them all. */
static __attribute__((noinline)) bool take_steered(const randomness *random, bool normal, int source, uint32_t event,
                                                   uint32_t first, int count, lanes *values) {
    const sim_slot *slot = &random->slots[source];
    if (event >= slot->rows || first + (uint32_t)count > slot->width) {
        return false;
    }
    for (int i = 0; i < count; i++) {
        const uint32_t place = slot->first + event * slot->width + first + (uint32_t)i;
        lanes taken = {0};
        for (int lane = 0; lane < SIM_LANES; lane++) {
            taken[lane] = steered_number(random, normal, lane, place);
        }
        values[i] = taken;
    }
    return true;
}

/* Numbers `first` to `first + count - 1` of one source at one event. `first` must be even unless `count` is 1. */
static inline __attribute__((always_inline)) void draw(const randomness *random, bool normal, int source,
                                                       uint32_t event, uint32_t first, int count, lanes *values) {
    enum { MOST_PAIRS = (SIM_OWN > MC_CONTROLS ? SIM_OWN : MC_CONTROLS) / 2 + 2 };
    const int pairs = (count + 1) / 2;
    lane_bits words[2 * MOST_PAIRS];
    lanes drawn[2 * MOST_PAIRS];
    if (random->scripts != NULL) {
        for (int i = 0; i < count; i++) {
            values[i] = scripted(&random->scripts[source], event, first + (uint32_t)i, normal ? 0.0 : 0.5);
        }
        return;
    }
    if (random->slots != NULL && take_steered(random, normal, source, event, first, count, values)) {
        return;
    }
    for (int pair = 0; pair < pairs; pair++) {
        words[2 * pair] = event + (lane_bits){0};
        words[2 * pair + 1] = ((uint64_t)source << 32 | (first / 2 + (uint32_t)pair)) + (lane_bits){0};
    }
    threefry(random, pairs, words);
    for (int i = 0; i < 2 * pairs; i += 2) {
        if (normal) {
            to_normals(words + i, drawn + i);
        } else {
            drawn[i] = open_unit_interval(words[i]);
            drawn[i + 1] = open_unit_interval(words[i + 1]);
        }
    }
    for (int i = 0; i < count; i++) {
        values[i] = drawn[first % 2 + (uint32_t)i];
    }
}

static void normals_for_states(const randomness *random, int source, uint32_t event, lanes *values) {
    draw(random, true, source, event, 0, SIM_OWN, values);
}

static lanes one_number(const randomness *random, bool normal, int source, uint32_t event, uint32_t index) {
    lanes value;
    draw(random, normal, source, event, index, 1, &value);
    return value;
}

static inline lane_mask happens(const randomness *random, double chance, int source, uint32_t event, uint32_t index) {
    return chance > 0.0 ? one_number(random, false, source, event, index) < chance : (lane_mask){0};
}

#endif
