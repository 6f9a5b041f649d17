#include "machine.h"

#include <string.h>

machine machine_take(arena *memory, const taylor_algebra *tables, const taylor_program *program) {
    machine runner = {.tables = tables, .program = program};
    runner.slots = polynomials_take(memory, tables, program->slots + SCRATCH, tables->order);
    runner.values = arena_take(memory, program->length, sizeof(polynomial));
    runner.branches = arena_take(memory, program->length, sizeof(uint8_t));
    if (runner.branches) {
        memset(runner.branches, 0, program->length);
    }
    return runner;
}

void machine_run(const machine *runner, int order, const polynomial *inputs) {
    const ring in = {runner->tables, order};
    polynomial *values = runner->values, *scratch = runner->slots + runner->program->slots;
    for (int index = 0; index < runner->program->length; index++) {
        const taylor_instruction *step = &runner->program->instructions[index];
        if (step->op == TAYLOR_INPUT) {
            values[index] = (polynomial){inputs[step->left].terms, least(order, inputs[step->left].degree)};
        } else {
            values[index] = runner->slots[step->slot];
            runner->branches[index] |=
                operation_apply(&in, step, &values[index], &values[step->left], &values[step->right], scratch);
        }
    }
}

size_t taylor_run(const taylor_algebra *algebra, const taylor_program *program, int32_t cases, const double *inputs,
                  double *outputs, void *workspace) {
    arena memory = {workspace, 0};
    const machine runner = machine_take(&memory, algebra, program);
    polynomial *loaded = polynomials_take(&memory, algebra, program->inputs, algebra->order);
    const size_t terms = terms_to(algebra, algebra->order);
    const size_t in_case = program->inputs * terms, out_case = program->outputs * terms;
    for (int first = 0; workspace && first < cases; first += WIDTH) {
        const int count = least(WIDTH, cases - first);
        for (int index = 0; index < program->inputs; index++) {
            polynomial_load(algebra, &loaded[index], inputs + first * in_case + index * terms, in_case, count);
        }
        machine_run(&runner, algebra->order, loaded);
        for (int index = 0; index < program->outputs; index++) {
            double *rows = outputs + first * out_case + index * terms;
            polynomial_store(algebra, machine_output(&runner, index), rows, out_case, count);
        }
    }
    return arena_size(&memory);
}
