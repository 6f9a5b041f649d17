/* Measurements on their way to the flight module. Each device's arrive in the order taken, at most one on a tick. */
#ifndef SIM_POST_H
#define SIM_POST_H

#include <string.h>

#include "batch.h"

static int device_of(const sim_errors *errors, int reading) {
    return 1 + errors->reading_owners[reading];
}

static parcel *parcel_at(const batch *trials, int lane, int device, uint32_t number) {
    const sim_post *post = &trials->plan->post;
    return &trials->parcels[((size_t)lane * (size_t)post->devices + (size_t)device) * post->room + number % post->room];
}

/* Copies one device's measurement from one input to another, and gives it that age. */
static void hand_over(const sim_errors *errors, int device, const mc_input *from, mc_input *to, mc_timing *timing,
                      double age) {
    if (device == 0) {
        to->has_fix = from->has_fix;
        memcpy(to->fix, from->fix, sizeof to->fix);
        timing->fix_age = age;
    }
    for (int i = 0; i < MC_READINGS; i++) {
        if (device_of(errors, i) == device) {
            to->has_reading[i] = from->has_reading[i];
            to->reading[i] = from->reading[i];
            timing->reading_age[i] = age;
        }
    }
}

/* The number of a device's measurement at this event, or -1 if it takes none. */
static int32_t measurement_number(const sim_errors *errors, const sim_event *event, int device) {
    for (int i = 0; i < MC_READINGS && event->readings != NULL; i++) {
        if (device_of(errors, i) == device) {
            return event->readings[i];
        }
    }
    return device == 0 ? event->fix : -1;
}

static bool has_measured(const sim_errors *errors, const mc_input *input, int device) {
    bool measured = device == 0 && input->has_fix;
    for (int i = 0; i < MC_READINGS; i++) {
        measured = measured || (device_of(errors, i) == device && input->has_reading[i]);
    }
    return measured;
}

/* Sends off what has just been put in the inputs. */
static void send(batch *trials, const sim_event *event) {
    const sim_errors *errors = &trials->plan->errors;
    const sim_post *post = &trials->plan->post;
    for (int device = 0; device < post->devices; device++) {
        const int32_t number = measurement_number(errors, event, device);
        if (number < 0) {
            continue;
        }
        const lanes share = one_number(&trials->random, false, SIM_JITTER, (uint32_t)number, (uint32_t)device);
        for (int lane = 0; lane < SIM_LANES; lane++) {
            queue *waiting = &trials->queues[lane][device];
            if (!has_measured(errors, &trials->inputs[lane], device)) {
                continue;
            }
            const double jitter = fmin(floor(share[lane] * (post->jitters[device] + 1.0)), post->jitters[device]);
            const double arrival = fmax(event->tick + (double)post->latencies[device] + jitter, waiting->free_from);
            parcel *sent = parcel_at(trials, lane, device, waiting->sent++);
            *sent = (parcel){(uint32_t)fmin(arrival, UINT32_MAX), trials->inputs[lane]};
            sent->input.tick = event->tick;
            waiting->free_from = arrival + 1.0;
            trials->wake[lane] = sent->arrival < trials->wake[lane] ? sent->arrival : trials->wake[lane];
        }
    }
}

/* Puts what arrives on `tick` in a lane's input and timing. Returns the tick of the next arrival after it. */
static uint32_t collect(batch *trials, int lane, uint32_t tick) {
    const sim_plan *plan = trials->plan;
    uint32_t next = UINT32_MAX;
    trials->inputs[lane] = (mc_input){0};
    trials->timings[lane] = trials->deliveries[lane];
    trials->deliveries[lane] = (mc_timing){0};
    for (int device = 0; device < plan->post.devices; device++) {
        queue *waiting = &trials->queues[lane][device];
        const parcel *first = parcel_at(trials, lane, device, waiting->collected);
        if (waiting->collected < waiting->sent && first->arrival <= tick) {
            const double age = (tick - first->input.tick) * plan->truth.tick;
            hand_over(&plan->errors, device, &first->input, &trials->inputs[lane], &trials->timings[lane], age);
            first = parcel_at(trials, lane, device, ++waiting->collected);
        }
        next = waiting->collected < waiting->sent && first->arrival < next ? first->arrival : next;
    }
    return next;
}

/* The timing to call the flight module with: none where all is on time, as in a flight with no delays. */
static const mc_timing *timing_of(const batch *trials, int lane) {
    const mc_timing *timing = &trials->timings[lane];
    bool is_needed = timing->has_delivered || timing->fix_age > 0.0;
    for (int i = 0; i < MC_READINGS; i++) {
        is_needed = is_needed || timing->reading_age[i] > 0.0;
    }
    return is_needed ? timing : NULL;
}

#endif
