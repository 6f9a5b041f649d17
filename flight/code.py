"""The C of one flight module: the hand-written sources, and the sizes and expressions generated for a model."""

import hashlib
import json
import platform
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from midcourse.c_kernels import build, emit
from midcourse.c_kernels.program import Program

FILTERS = ("none", "kalman", "extended")
# Each owns the files of c_kernels/flight that start with mc_NAME.
EVALUATORS = ("gains", "polynomial", "planner", "corrector")
# Without fused operations, every IEEE processor gives the same bits. GCC 12's SLP vectorizer fuses them regardless.
FLAGS = ("-std=c99", "-ffp-contract=off", "-fno-tree-slp-vectorize")
# These are for speed, and change no result. On x86-64 that vectorizer can run, with nothing left to fuse with.
_UNFUSED = ("-mno-fma", "-mno-fma4", "-mno-avx512f", "-ftree-slp-vectorize") if platform.machine() == "x86_64" else ()
HOST_FLAGS = (*FLAGS, "-fno-semantic-interposition", "-DMC_UNROLL", *_UNFUSED)
# For gains with no filter, a step is so short that its calls count, and wide loads wait for the stores before them.
_SHORT_STEP_FLAGS = ("-DMC_FLATTEN", "-mprefer-vector-width=128") if _UNFUSED else ()

_OPAQUE = "typedef struct mc_flight mc_flight; typedef struct mc_table mc_table;"
# What Python needs beside the flight interface. None of it is exported.
_HOST_DECLARATIONS = """size_t mc_flight_size(void); size_t mc_saved_size(void);
void mc_coast_each(const mc_flight *flight, uint32_t first, uint32_t last, size_t count, double *values);"""
_HOST = """#include <math.h>
#include "midcourse.h"
size_t mc_flight_size(void) { return sizeof(mc_flight); }
size_t mc_saved_size(void) { return MC_SAVED_SIZE; }
void mc_coast_each(const mc_flight *flight, uint32_t first, uint32_t last, size_t count, double *values) {
    const double coasting[MC_CONTROLS] = {0.0};
    for (double *own = values; own < values + count * MC_FILTER_VALUES; own += MC_FILTER_VALUES) {
        mc_filter filter = {.known = true, .lasting = true};
        memcpy(filter.values, own, sizeof filter.values);
        (void)mc_filter_carry(&filter, &flight->table, coasting, first, last);
        for (int i = 0; i < MC_FILTER_VALUES; i++) {
            own[i] = filter.known ? filter.values[i] : (double)NAN;
        }
    }
}
"""


@dataclass(frozen=True)
class FlightCode:
    """All that is fixed when a flight module is compiled. Everything else is data in its table."""

    evaluator: str
    filter: str
    sizes: Mapping[str, int]  # the macros MC_NAME: STATES, CONTROLS, CONSTANTS, PARAMETERS, READINGS and the law's
    programs: Mapping[str, Program]  # the functions mc_model_NAME

    def __post_init__(self) -> None:
        # This is also read from table files, and then becomes C.
        if not (
            self.evaluator in EVALUATORS
            and self.filter in FILTERS
            and all(re.fullmatch("[A-Z_]+", name) and type(size) is int for name, size in self.sizes.items())
            and all(re.fullmatch("[a-z_]+", name) for name in self.programs)
        ):
            raise ValueError("the description of the flight code is malformed")

    def to_plain(self) -> dict[str, Any]:
        """Strings, numbers, lists and dicts, for JSON."""
        programs = {name: program.to_plain() for name, program in self.programs.items()}
        return {"evaluator": self.evaluator, "filter": self.filter, "sizes": dict(self.sizes), "programs": programs}

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        """The inverse of `to_plain`."""
        programs = {name: Program.from_plain(program) for name, program in plain["programs"].items()}
        return cls(plain["evaluator"], plain["filter"], dict(plain["sizes"]), programs)

    @cached_property
    def hash(self) -> int:
        """64 bits that a table must share with the code that flies it."""
        digest = hashlib.sha256(json.dumps(self.to_plain(), sort_keys=True).encode()).digest()
        return int.from_bytes(digest[:8], "little")

    @property
    def fix_size(self) -> int:
        """How many of the first states a fix has. Any others are a mass, or stand for uncertain quantities."""
        return self.sizes.get("FIX_SIZE", self.sizes["STATES"])

    def interface_sizes(self) -> dict[str, int]:
        """The macros that mc_io.h needs. C has no array of size zero, so a room is never less than one."""
        states, controls, readings = (self.sizes[name] for name in ("STATES", "CONTROLS", "READINGS"))
        return {
            "MC_STATES": states,
            "MC_FIX_SIZE": self.fix_size,
            "MC_CONTROLS": controls,
            "MC_READINGS": readings,
            "MC_READING_ROOM": readings or 1,
            "MC_CHANNELS": self.fix_size + readings,
        }

    def files(self) -> dict[str, str]:
        """Every source and header that flight needs, by name."""
        others = tuple(f"mc_{name}" for name in EVALUATORS if name != self.evaluator)
        others += ("mc_planner_box" if "CONIC" in self.sizes else "mc_planner_conic",)  # of its two solvers
        written = {name: text for name, text in build.sources("flight").items() if not name.startswith(others)}
        definitions = [emit.definition(f"mc_model_{name}", program) for name, program in sorted(self.programs.items())]
        model = (
            '/* The model\'s expressions. Generated by midcourse. */\n#include <math.h>\n\n#include "mc_config.h"\n\n'
        )
        return {**written, "mc_config.h": self._config(), "mc_model.c": model + "\n".join(definitions)}

    def load(self) -> build.Library:
        """The module, compiled for this processor."""
        files = self.files()
        functions = re.findall(r"^\w+ mc_\w+\([^)]*\);", files["midcourse.h"], re.MULTILINE)
        structs = build.declarations_of(files["mc_io.h"], self.interface_sizes())
        declarations = "\n".join([structs, _OPAQUE, _HOST_DECLARATIONS, *functions])
        flags = HOST_FLAGS + (_SHORT_STEP_FLAGS if (self.evaluator, self.filter) == ("gains", "none") else ())
        return build.load_library({**files, "host.c": _HOST}, declarations, flags)

    def _config(self) -> str:
        states = self.sizes["STATES"]
        macros = {
            **{f"MC_{name}": size for name, size in sorted(self.sizes.items())},
            **self.interface_sizes(),
            "MC_PARAMETER_ROOM": self.sizes["PARAMETERS"] or 1,
            "MC_FILTER": f"MC_FILTER_{self.filter.upper()}",
            "MC_FILTER_VALUES": states if self.filter == "none" else states * (1 + states),
            "MC_LAW_HEADER": f'"mc_{self.evaluator}.h"',
            "MC_HASH_LOW": f"0x{self.hash & 0xFFFFFFFF:08X}u",
            "MC_HASH_HIGH": f"0x{self.hash >> 32:08X}u",
        }
        lines = [
            "/* The sizes and functions of one model, filter and evaluator. Generated by midcourse. */",
            "#ifndef MC_CONFIG_H\n#define MC_CONFIG_H\n",
            *(f"#define {name} {value}" for name, value in macros.items()),
            "",
            *(emit.prototype(f"mc_model_{name}", program) + ";" for name, program in sorted(self.programs.items())),
            "\n#endif\n",
        ]
        return "\n".join(lines)
