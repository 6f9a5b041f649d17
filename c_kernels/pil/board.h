/* The emulated board, Arm's MPS2 with the AN500 image: a Cortex-M7 with a double-precision FPU. */
#ifndef BOARD_H
#define BOARD_H

#include <stddef.h>
#include <stdint.h>

extern double board_table[]; /* the memory for a table; board.ld places it */

/* The program. The board is switched off when it returns. */
void board_main(void);

/* The emulator's standard input and output. The board is switched off when either closes. */
void board_receive(void *bytes, size_t size);
void board_send(const void *bytes, size_t size);

/* The two counters of the FPGA, at 25 MHz and at 100 Hz. The emulator moves them on by each instruction. */
#define BOARD_FINE_CLOCK (*(volatile const uint32_t *)0x40028018u)
#define BOARD_COARSE_CLOCK (*(volatile const uint32_t *)0x40028014u)

/* The lowest address that the stack has reached. */
uintptr_t board_stack_floor(void);

static inline uintptr_t board_stack_pointer(void) {
    uintptr_t pointer;
    __asm__ volatile("mov %0, sp" : "=r"(pointer));
    return pointer;
}

#endif
