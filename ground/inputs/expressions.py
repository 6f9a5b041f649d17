"""Expressions typed into a scenario. They are parsed into CasADi expressions, never executed."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import casadi

from midcourse.ground.inputs.section import mistake, suggestion
from midcourse.ground.inputs.units import LOWERED, SUPERSCRIPTS
from midcourse.ground.numerics.guards import guarded
from midcourse.ground.numerics.symbolic import Expression

LONGEST_EXPRESSION = 20_000  # characters
DEEPEST_NESTING = 100
LARGEST_EXPONENT = 1000

_ONE_ARGUMENT = "sqrt exp expm1 log log1p erf sign sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
FUNCTIONS: dict[str, tuple[int, Callable[..., Expression]]] = {
    **{name: (1, partial(guarded, getattr(casadi, f"OP_{name.upper()}"))) for name in _ONE_ARGUMENT.split()},
    **{f"arc{name}": (1, partial(guarded, getattr(casadi, f"OP_A{name.upper()}"))) for name in ("sin", "cos", "tan")},
    "ln": (1, casadi.log),
    "log10": (1, casadi.log10),
    "abs": (1, casadi.fabs),
    "atan2": (2, casadi.atan2),
    "arctan2": (2, casadi.atan2),
    "hypot": (2, partial(guarded, casadi.OP_HYPOT)),
    "min": (2, partial(guarded, casadi.OP_FMIN)),
    "max": (2, partial(guarded, casadi.OP_FMAX)),
    "pow": (2, lambda base, exponent: _power(base, exponent)),
}
_RAISED_DIGITS = SUPERSCRIPTS[:10]
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)"
    rf"|(?P<superscript>[⁺⁻]?[{_RAISED_DIGITS}]+)|(?P<name>[^\W\d][^\W{_RAISED_DIGITS}]*)|\*\*|\S"
)
_WORD = re.compile(r"[^\W\d]\w*")
_TYPOGRAPHY = str.maketrans({"−": "-", "×": "*", "·": "*"})


def parse_expression(text: object, names: Mapping[str, Expression], key: str) -> Expression:
    """The expression in `text`, over `names`. A mistake is reported against the dotted path `key`."""
    if isinstance(text, bool) or not isinstance(text, str | int | float):
        raise mistake(key, "must be an expression in quotes, or a number.", text)
    if len(str(text)) > LONGEST_EXPRESSION:
        raise mistake(key, f"is over the limit of {LONGEST_EXPRESSION} characters. Name its parts in model.define.")
    try:
        return _Parser(str(text).translate(_TYPOGRAPHY), names).whole()
    except ValueError as error:
        raise mistake(key, str(error), text) from None


def _finite(value: Expression) -> Expression:
    if value.is_constant() and not math.isfinite(float(value)):
        raise ValueError("holds a constant that is infinite or undefined.")
    return value


def _power(base: Expression, exponent: Expression) -> Expression:
    if exponent.is_constant() and not base.is_constant() and abs(float(exponent)) > LARGEST_EXPONENT:
        raise ValueError(f"has an exponent over the limit of {LARGEST_EXPONENT}.")
    return guarded(casadi.OP_POW, base, exponent)


def _tokens(text: str, names: Mapping[str, Expression]) -> Iterator[tuple[str | None, str]]:
    """The kind and the text of each token. A superscript is a power, unless it is part of a name that is defined."""
    place = 0
    while token := _TOKEN.search(text, place):
        word = _WORD.match(text, token.start())
        kind, found = ("name", word) if word and word[0] in names else (token.lastgroup, token)
        yield kind, found[0]
        place = found.end()


class _Parser:
    """Recursive descent. Powers bind from the right, and more tightly than a sign before them."""

    def __init__(self, text: str, names: Mapping[str, Expression]) -> None:
        self.tokens = list(_tokens(text, names))[::-1]
        self.names = names
        self.depth = 0

    def whole(self) -> Expression:
        value = self.sum()
        if self.tokens:
            raise self.unexpected("an operator")
        return value

    def take(self, *symbols: str) -> str | None:
        return self.tokens.pop()[1] if self.tokens and self.tokens[-1][1] in symbols else None

    def unexpected(self, wanted: str) -> ValueError:
        if not self.tokens:
            return ValueError(f"ends where {wanted} should follow.")
        found = self.tokens[-1][1]
        hint = " A decimal number takes a point, not a comma." if found == "," else ""
        return ValueError(f"has {found[:40]!r} where {wanted} should be.{hint}")

    def sum(self) -> Expression:
        value = self.product()
        while sign := self.take("+", "-"):
            value = _finite(value + self.product() if sign == "+" else value - self.product())
        return value

    def product(self) -> Expression:
        value = self.signed()
        while sign := self.take("*", "/"):
            factor = self.signed()
            if sign == "/" and factor.is_zero():
                raise ValueError("divides by zero.")
            value = _finite(guarded(casadi.OP_MUL if sign == "*" else casadi.OP_DIV, value, factor))
        return value

    def signed(self) -> Expression:
        self.depth += 1
        if self.depth > DEEPEST_NESTING:
            raise ValueError(f"is nested beyond the limit of {DEEPEST_NESTING} levels.")
        if sign := self.take("+", "-"):
            value = -self.signed() if sign == "-" else self.signed()
        else:
            value = self.atom()
            if self.tokens and self.tokens[-1][0] == "superscript":
                value = _power(value, _finite(casadi.SX(float(self.tokens.pop()[1].translate(LOWERED)))))
            if self.take("^", "**"):
                value = _power(value, self.signed())
        self.depth -= 1
        return _finite(value)

    def atom(self) -> Expression:
        if self.take("("):
            return self.closed(self.sum())
        if not self.tokens or self.tokens[-1][0] not in ("number", "name"):
            raise self.unexpected("a number or a name")
        kind, text = self.tokens.pop()
        if kind == "number":
            return _finite(casadi.SX(float(text)))
        if self.take("("):
            return self.call(text)
        if text in self.names:
            return casadi.SX(self.names[text])
        if text.lower() == "pi":
            return casadi.SX(math.pi)
        if text[0].isnumeric():
            raise ValueError(f"has {text[0]!r} where a number should be. Write it in plain digits, such as (1/2).")
        raise ValueError(f"uses {text[:64]}, which is not defined. {suggestion(text, self.names)}")

    def call(self, name: str) -> Expression:
        if name.lower() not in FUNCTIONS:
            raise ValueError(f"calls {name[:64]}, which is not a known function. {suggestion(name, FUNCTIONS)}")
        count, function = FUNCTIONS[name.lower()]
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        if len(arguments) != count:
            raise ValueError(f"gives {name} {len(arguments)} arguments, but it takes {count}.")
        return self.closed(_finite(function(*arguments)))

    def closed(self, value: Expression) -> Expression:
        if not self.take(")"):
            raise self.unexpected("a closing bracket")
        return value
