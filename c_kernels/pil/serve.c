/* Runs the flight module on the board, for a simulator on the host. sim/processor/board.py is the other end. */
#include "board.h"
#include "midcourse.h"

enum { SERVE_INIT, SERVE_STEP, SERVE_STACK, SERVE_TIMED_STEP, SERVE_FIRST_ESTIMATE };

typedef struct {
    mc_status status;
    uint32_t idle_ticks;
    uint32_t fine_time; /* that the step took */
    uint32_t coarse_time;
    mc_command command;
} step_reply;

static mc_flight flight;

static void serve_init(void) {
    uint32_t size;
    board_receive(&size, sizeof size);
    board_receive(board_table, size);
    const uint32_t reply[] = {mc_init(&flight, board_table, size), sizeof(mc_input), sizeof(mc_command)};
    board_send(reply, sizeof reply);
}

static void serve_first_estimate(void) {
    static mc_belief belief;
    board_receive(&belief, sizeof belief);
    const mc_status status = mc_set_estimate(&flight, 0, &belief);
    board_send(&status, sizeof status);
}

/* Returns the stack pointer that the flight module was called with. */
static uintptr_t serve_step(bool is_timed) {
    static mc_input input;
    static mc_timing timing;
    static step_reply reply;
    board_receive(&input, sizeof input);
    if (is_timed) {
        board_receive(&timing, sizeof timing);
    }
    const mc_timing *given = is_timed ? &timing : NULL;
    const uint32_t coarse_start = BOARD_COARSE_CLOCK;
    const uint32_t fine_start = BOARD_FINE_CLOCK;
    const mc_status status = mc_step_timed(&flight, &input, given, &reply.command, NULL);
    reply.fine_time = BOARD_FINE_CLOCK - fine_start;
    reply.coarse_time = BOARD_COARSE_CLOCK - coarse_start;
    reply.status = status;
    reply.idle_ticks = mc_idle_ticks(&flight);
    board_send(&reply, sizeof reply);
    return board_stack_pointer();
}

void board_main(void) {
    uintptr_t stack_top = board_stack_pointer();
    for (;;) {
        uint32_t request;
        board_receive(&request, sizeof request);
        if (request == SERVE_INIT) {
            serve_init();
        } else if (request == SERVE_FIRST_ESTIMATE) {
            serve_first_estimate();
        } else if (request == SERVE_STEP || request == SERVE_TIMED_STEP) {
            stack_top = serve_step(request == SERVE_TIMED_STEP);
        } else {
            const uint32_t used = (uint32_t)(stack_top - board_stack_floor());
            board_send(&used, sizeof used);
        }
    }
}
