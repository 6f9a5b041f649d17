/* A program's instruction list, run over polynomials. */
#ifndef TAYLOR_MACHINE_H
#define TAYLOR_MACHINE_H

#include "operations.h"

typedef struct {
    const taylor_algebra *tables;
    const taylor_program *program;
    polynomial *slots;  /* the program's, and then the operations' scratch */
    polynomial *values; /* of each instruction, while they last */
    uint8_t *branches;  /* the notes on each instruction's branch, gathered until the caller clears them */
} machine;

machine machine_take(arena *memory, const taylor_algebra *tables, const taylor_program *program);
void machine_run(const machine *runner, int order, const polynomial *inputs);

static inline const polynomial *machine_output(const machine *runner, int index) {
    return &runner->values[runner->program->results[index]];
}

#endif
