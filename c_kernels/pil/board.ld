/* The emulator loads each section where it runs, so nothing is copied at reset. */
MEMORY {
    CODE (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    STACK (rw) : ORIGIN = 0x20000000, LENGTH = 1M
    DATA (rw) : ORIGIN = 0x60000000, LENGTH = 16M
}

SECTIONS {
    .text : { KEEP(*(.vectors)) *(.text*) *(.rodata*) } > CODE
    .ARM.exidx : { *(.ARM.exidx*) } > CODE
    .data : { *(.data*) } > DATA
    .bss (NOLOAD) : {
        board_zeroed_start = .;
        *(.bss*) *(COMMON)
        . = ALIGN(8);
        board_zeroed_end = .;
    } > DATA
}

board_table = board_zeroed_end; /* the rest of DATA */
board_stack_end = ORIGIN(STACK);
board_stack_top = ORIGIN(STACK) + LENGTH(STACK);
