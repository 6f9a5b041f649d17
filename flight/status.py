"""The flight module's status flags."""

from enum import IntFlag


class Status(IntFlag):
    """As in mc_io.h, which says what each means."""

    OK = 0
    LIMITED = 0x1
    BURN_DROPPED = 0x2
    REJECTED = 0x4
    GATE_REOPENED = 0x8
    OUTSIDE_REGION = 0x10
    UNCONVERGED = 0x20
    OUT_OF_REACH = 0x40
    NO_ESTIMATE = 0x80
    FILTER_LOST = 0x100
    BAD_COMMAND = 0x200
    BAD_MEASUREMENT = 0x400
    OFF_SCHEDULE = 0x800
    LATE = 0x1000
    BAD_TICK = 0x2000
    FINISHED = 0x4000
    NO_TABLE = 0x8000
    TABLE_MISALIGNED = 0x10000
    TABLE_DAMAGED = 0x20000
    TABLE_VERSION = 0x40000
    TABLE_MISMATCH = 0x80000
    TABLE_INVALID = 0x100000
