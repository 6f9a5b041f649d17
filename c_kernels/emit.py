"""Programs as C: over doubles for flight, and over vector lanes for the simulator."""

from collections.abc import Mapping
from dataclasses import dataclass

from midcourse.c_kernels.program import LIBM_BINARY, LIBM_UNARY, Instruction, Program

_LARGEST_PRODUCT_POWER = 64
_ARITHMETIC = {"add": "{a} + {b}", "sub": "{a} - {b}", "mul": "{a} * {b}", "div": "{a} / {b}", "neg": "-{a}"}


@dataclass(frozen=True)
class Dialect:
    """How one kind of number is written in C."""

    number: str  # its type
    linkage: str
    forms: Mapping[str, str]  # the expression for each operation


SCALAR = Dialect(
    "double",
    "",
    {
        **_ARITHMETIC,
        "const": "{a}",
        "sqrt": "sqrt({a})",
        "abs": "fabs({a})",
        "sign": "{a} > 0.0 ? 1.0 : {a} < 0.0 ? -1.0 : {a}",
        "min": "{b} < {a} ? {b} : {a}",
        "max": "{a} < {b} ? {b} : {a}",
        "lt": "{a} < {b} ? 1.0 : 0.0",
        "le": "{a} <= {b} ? 1.0 : 0.0",
        "when": "{a} != 0.0 ? {b} : 0.0",
        **{name: name + "({a})" for name in LIBM_UNARY},
        **{name: name + "({a}, {b})" for name in LIBM_BINARY},
    },
)
VECTOR = Dialect(  # the helpers are in sim/lanes.h
    "lanes",
    "static inline ",
    {
        **_ARITHMETIC,
        "const": "spread({a})",
        "sqrt": "lanes_sqrt({a})",
        "abs": "lanes_abs({a})",
        "sign": "choose({a} > 0.0, spread(1.0), choose({a} < 0.0, spread(-1.0), {a}))",
        "min": "lanes_min({a}, {b})",
        "max": "lanes_max({a}, {b})",
        "lt": "choose({a} < {b}, spread(1.0), spread(0.0))",
        "le": "choose({a} <= {b}, spread(1.0), spread(0.0))",
        "when": "choose({a} != 0.0, {b}, spread(0.0))",
        **{name: f"LANES_UNARY({name}, {{a}})" for name in LIBM_UNARY},
        **{name: f"LANES_BINARY({name}, {{a}}, {{b}})" for name in LIBM_BINARY},
    },
)


def c_double(value: float) -> str:
    """A literal that loses no digit."""
    mantissa, exponent = float(value).hex().split("p")
    return f"{mantissa.rstrip('0').rstrip('.')}p{exponent}"


def prototype(name: str, program: Program, dialect: Dialect = SCALAR) -> str:
    """The C function's head: a pointer for each argument, then one for each result."""
    arguments = [f"const {dialect.number} *in{index}" for index in range(len(program.inputs))]
    results = [f"{dialect.number} *out{index}" for index in range(len(program.outputs))]
    return f"{dialect.linkage}void {name}({', '.join(arguments + results)})"


def definition(name: str, program: Program, dialect: Dialect = SCALAR) -> str:
    """The whole C function. It reads all its arguments before it writes a result."""
    lines = [f"(void)in{index};" for index in range(len(program.inputs)) if not program.reads(index)]
    lines += [f"(void)out{index};" for index, result in enumerate(program.outputs) if not result]
    for position, step in enumerate(program.instructions):
        lines.append(f"const {dialect.number} v{position} = {_expression(step, dialect.forms)};")
    for index, result in enumerate(program.outputs):
        lines += [f"out{index}[{element}] = v{position};" for element, position in enumerate(result)]
    return prototype(name, program, dialect) + " {\n" + "".join(f"    {line}\n" for line in lines) + "}\n"


def _expression(step: Instruction, forms: Mapping[str, str]) -> str:
    if step.op == "input":
        return f"in{step.left}[{step.right}]"
    if step.op == "const":
        return forms["const"].format(a=c_double(step.number))
    if step.op == "power":
        return _power(f"v{step.left}", step.number, forms)
    return forms[step.op].format(a=f"v{step.left}", b=f"v{step.right}")


def _power(base: str, exponent: float, forms: Mapping[str, str]) -> str:
    # Products and square roots are rounded alike by every IEEE processor. pow() is not.
    whole, fraction = divmod(abs(exponent), 1.0)
    if fraction not in (0.0, 0.5) or whole > _LARGEST_PRODUCT_POWER:
        return forms["pow"].format(a=base, b=forms["const"].format(a=c_double(exponent)))
    factors = [base] * int(whole) + [forms["sqrt"].format(a=base)] * (fraction == 0.5)
    product = " * ".join(factors) or forms["const"].format(a="1.0")
    return f"1.0 / ({product})" if exponent < 0 else product
