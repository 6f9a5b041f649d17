#include "board.h"

#include <string.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88u)
#define FPU_ON (0xFu << 20)
#define PAINT 0xA5C3965Au /* marks the stack that has never been used */

enum { HOST_OPEN = 0x01, HOST_WRITE = 0x05, HOST_READ = 0x06, HOST_EXIT = 0x18 }; /* Arm's semihosting calls */
enum { FOR_READING = 1, FOR_WRITING = 5 };
enum { EXIT_WELL = 0x20026, EXIT_FAULT = 0x20023 };

extern uint32_t board_zeroed_start[], board_zeroed_end[], board_stack_end[], board_stack_top[];

static uintptr_t input, output;

static uintptr_t call_host(uintptr_t operation, uintptr_t argument) {
    register uintptr_t first __asm__("r0") = operation;
    register uintptr_t second __asm__("r1") = argument;
    __asm__ volatile("bkpt 0xAB" : "+r"(first) : "r"(second) : "memory");
    return first;
}

static uintptr_t open_console(uintptr_t mode) {
    const uintptr_t arguments[] = {(uintptr_t)":tt", mode, 3};
    return call_host(HOST_OPEN, (uintptr_t)arguments);
}

static void transfer(uintptr_t operation, uintptr_t file, uintptr_t at, size_t size) {
    while (size > 0) {
        const uintptr_t arguments[] = {file, at, size};
        const size_t left = call_host(operation, (uintptr_t)arguments);
        if (left >= size) {
            call_host(HOST_EXIT, EXIT_WELL);
        }
        at += size - left;
        size = left;
    }
}

void board_receive(void *bytes, size_t size) {
    transfer(HOST_READ, input, (uintptr_t)bytes, size);
}

void board_send(const void *bytes, size_t size) {
    transfer(HOST_WRITE, output, (uintptr_t)bytes, size);
}

uintptr_t board_stack_floor(void) {
    const volatile uint32_t *word = board_stack_end;
    while (*word == PAINT) {
        word++;
    }
    return (uintptr_t)word;
}

static void on_reset(void) {
    COPROCESSOR_ACCESS |= FPU_ON;
    __asm__ volatile("dsb\n isb" ::: "memory");
    memset(board_zeroed_start, 0, (uintptr_t)board_zeroed_end - (uintptr_t)board_zeroed_start);
    for (volatile uint32_t *word = board_stack_end; (uintptr_t)word < board_stack_pointer(); word++) {
        *word = PAINT;
    }
    input = open_console(FOR_READING);
    output = open_console(FOR_WRITING);
    board_main();
    call_host(HOST_EXIT, EXIT_WELL);
}

static void on_fault(void) {
    call_host(HOST_EXIT, EXIT_FAULT);
}

/* No other exception is enabled, so every fault is a hard one. */
__attribute__((section(".vectors"), used)) static const struct {
    const uint32_t *stack;
    void (*reset)(void);
    void (*non_maskable_interrupt)(void);
    void (*hard_fault)(void);
} vectors = {board_stack_top, on_reset, on_fault, on_fault};
