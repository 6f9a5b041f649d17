"""Reads a CCSDS Orbit Parameter Message: one state, with its covariance and its planned manoeuvres."""

from collections.abc import Iterable

import numpy as np

from midcourse.c_kernels.errors import InputError
from midcourse.ground.trajectories.keywords import Entry, entries
from midcourse.ground.trajectories.oem import COVARIANCE_KEYS, STATE_KEYS, UNITS, Draft
from midcourse.ground.trajectories.segment import Manoeuvre, Trajectory, at_line, date_at, quoted

_METADATA = ("OBJECT_NAME", "CENTER_NAME", "REF_FRAME", "REF_FRAME_EPOCH", "TIME_SYSTEM")
_IGNITION = "MAN_EPOCH_IGNITION"
_DELTA_V = ("MAN_DV_1", "MAN_DV_2", "MAN_DV_3")
_READ = {*_METADATA, "EPOCH", *STATE_KEYS, *COVARIANCE_KEYS, "COV_REF_FRAME"}

Block = dict[str, Entry]


def read_opm(text: str) -> Trajectory:
    """The message, from its text or XML. Its Keplerian elements and the spacecraft's own data are passed over."""
    main, manoeuvres = _blocks(entries(text))
    _check_whole(main, ("CENTER_NAME", "REF_FRAME", "TIME_SYSTEM", "EPOCH", *STATE_KEYS), "the file")
    draft, epoch = Draft(main["EPOCH"].line), main["EPOCH"]
    for key in _METADATA:
        if key in main:
            draft.describe(main[key].line, key, main[key].value)
    date = date_at(epoch.line, epoch.value)
    draft.rows.add(epoch.line, date, [main[key].number(UNITS[key]) for key in STATE_KEYS])
    if main.keys() & {"COV_REF_FRAME", *COVARIANCE_KEYS}:
        _check_whole(main, COVARIANCE_KEYS, "the covariance")
        frame = main["COV_REF_FRAME"].value if "COV_REF_FRAME" in main else None
        draft.add_covariance(date, frame, [main[key].number(UNITS[key]) for key in COVARIANCE_KEYS])
    return Trajectory("OPM", (draft.segment(),), is_one_state=True, manoeuvres=tuple(map(_manoeuvre, manoeuvres)))


def _blocks(found: Iterable[Entry]) -> tuple[Block, list[Block]]:
    """The keywords that stand once, and those of each manoeuvre."""
    main: Block = {}
    manoeuvres: list[Block] = []
    for entry in found:
        if not entry.key:
            raise at_line(entry.line, f"has {quoted(entry.value)} where KEYWORD = value belongs.")
        if entry.key == _IGNITION:
            manoeuvres.append({})
        is_manoeuvre = entry.key.startswith("MAN_")
        if is_manoeuvre and not manoeuvres:
            raise at_line(entry.line, f"has {entry.key} before any {_IGNITION}.")
        block = manoeuvres[-1] if is_manoeuvre else main
        if entry.key in block:
            raise at_line(entry.line, f"gives {entry.key} for the second time.")
        if entry.value and (is_manoeuvre or entry.key in _READ):
            block[entry.key] = entry
    return main, manoeuvres


def _check_whole(block: Block, keys: Iterable[str], what: str) -> None:
    if missing := [key for key in keys if key not in block]:
        raise InputError(f"{what} has no {missing[0]}. Add it, or see whether the file is truncated.")


def _manoeuvre(block: Block) -> Manoeuvre:
    _check_whole(block, [_IGNITION], "a manoeuvre")
    ignition = block[_IGNITION]
    _check_whole(block, ("MAN_DURATION", "MAN_REF_FRAME", *_DELTA_V), f"the manoeuvre on line {ignition.line}")
    if (duration := block["MAN_DURATION"].number("s")) < 0:
        raise at_line(block["MAN_DURATION"].line, "has a negative MAN_DURATION.")
    delta_v = np.array([block[key].number("km/s") for key in _DELTA_V])
    return Manoeuvre(date_at(ignition.line, ignition.value), duration, block["MAN_REF_FRAME"].value.upper(), delta_v)
