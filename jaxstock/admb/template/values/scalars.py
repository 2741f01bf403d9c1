"""Arithmetic on numbers that are plain or recorded. Plain ones give NaN where C does."""

import math
import operator
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import Fault, Halt
from jaxstock.admb.template.values.graph import Node, Operation

Number = Any
# Abramowitz and Stegun's 26.2.17, which ADMB uses in place of the exact normal integral.
_TAIL = (1.330274429, -1.821255978, 1.781477937, -0.356563782, 0.319381530)
_LARGEST_WHOLE = 2**63
MFEXP_LIMIT = 60.0


def divide(a: Number, b: Number) -> Number:
    try:
        return a / b
    except ZeroDivisionError:
        return a * math.copysign(math.inf, b)


def tail_polynomial(size: Any) -> Any:
    """The normal's upper tail at `size`, over exp(-size^2 / 2)."""
    u, total = 1 / (1 + 0.2316419 * size), 0.0
    for coefficient in _TAIL:
        total = (total + coefficient) * u
    return 0.3989422804 * total


def _normal(x: float) -> float:
    tail = math.exp(-0.5 * x * x) * tail_polynomial(abs(x))
    return 1 - tail if x >= 0 else tail


def _mfexp_above(x: float) -> float:
    over = x - MFEXP_LIMIT
    return math.exp(MFEXP_LIMIT) * (1 + 2 * over) / (1 + over) if over > 0 else math.exp(x)


def _mfexp(x: float) -> float:
    return 1 / _mfexp_above(-x) if x < -MFEXP_LIMIT else _mfexp_above(x)


def _power(a: float, b: float) -> float:
    try:
        return math.pow(a, b)
    except OverflowError:
        return -math.inf if a < 0 and b % 2 == 1 else math.inf
    except ValueError:
        return math.inf if a == 0 else math.nan


def _gamma_integral(x: float, shape: float) -> float:
    from scipy.special import gammainc

    return float(gammainc(shape, x))


PLAIN: dict[int, Callable[..., float]] = {
    Operation.ADD: operator.add,
    Operation.SUBTRACT: operator.sub,
    Operation.MULTIPLY: operator.mul,
    Operation.DIVIDE: divide,
    Operation.POWER: _power,
    Operation.MAXIMUM: lambda a, b: a if a >= b or a != a else b,
    Operation.GATE: lambda a, b: a * b if b else 0.0,
    Operation.LESS: operator.lt,
    Operation.AT_MOST: operator.le,
    Operation.EQUAL: operator.eq,
    Operation.GAMMA_INTEGRAL: _gamma_integral,
    Operation.UNFINISHED: lambda a, b: math.nan,
}


def _unary(
    operation: Operation, plain: Callable[[float], float], at_zero: float = math.nan
) -> Callable[..., Number]:
    code = int(operation)

    def apply(x: Number, _: object = None) -> Number:
        if x.__class__ is Node:
            return x.graph.record(code, x, x.graph.zero)
        try:
            return plain(x)
        except OverflowError:
            return math.inf
        except ValueError:
            return at_zero if x == 0 else math.nan

    PLAIN[operation] = apply
    return apply


def _binary(operation: Operation) -> Callable[[Number, Number], Number]:
    plain = PLAIN[operation]

    def apply(a: Number, b: Number) -> Number:
        if a.__class__ is Node:
            return a.graph.apply(operation, a, b)
        return b.graph.apply(operation, a, b) if b.__class__ is Node else plain(a, b)

    return apply


def _comparison(operation: Operation) -> Callable[[Number, Number], Number]:
    compare = _binary(operation)

    def apply(a: Number, b: Number) -> Number:
        flag = compare(a, b)
        if flag.__class__ is Node and flag.left_over:
            # What is left over is NaN, and must not pass for a comparison that is false.
            return flag + flag.graph.apply(Operation.MULTIPLY, a - b, 0.0)
        return flag

    return apply


floor = _unary(Operation.FLOOR, lambda x: float(math.floor(x)) if math.isfinite(x) else x)
value = _unary(Operation.VALUE, float)
absolute = _unary(Operation.ABS, abs)
exp = _unary(Operation.EXP, math.exp)
mfexp = _unary(Operation.MFEXP, _mfexp)
mfexp_above = _unary(Operation.MFEXP_ABOVE, _mfexp_above)
log = _unary(Operation.LOG, math.log, -math.inf)
sqrt = _unary(Operation.SQRT, math.sqrt)
sin = _unary(Operation.SIN, math.sin)
cos = _unary(Operation.COS, math.cos)
tanh = _unary(Operation.TANH, math.tanh)
asin = _unary(Operation.ASIN, math.asin)
atan = _unary(Operation.ATAN, math.atan)
log_gamma = _unary(Operation.LOG_GAMMA, math.lgamma, math.inf)
normal = _unary(Operation.NORMAL, _normal)
less, at_most, equal = map(_comparison, (Operation.LESS, Operation.AT_MOST, Operation.EQUAL))
gamma_integral = _binary(Operation.GAMMA_INTEGRAL)
_maximum, _recorded_power = _binary(Operation.MAXIMUM), _binary(Operation.POWER)


def maximum(a: Number, b: Number) -> Number:
    return a if a is b else _maximum(a, b)


def minimum(a: Number, b: Number) -> Number:
    return a if a is b else -_maximum(-a, -b)


def power(a: Number, b: Number) -> Number:
    if a.__class__ is Node and b.__class__ is not Node:
        if b in (0, 1, 2, 3, 4):
            return math.prod([a] * int(b), start=1.0)
        if b in (0.5, -1):
            return sqrt(a) if b == 0.5 else 1.0 / a
    return _recorded_power(a, b)


def negation(flag: Number) -> Number:
    """C's `!`."""
    return equal(flag, 0.0) if flag.__class__ is Node else not flag


def truth(number: Number) -> Number:
    """One or zero."""
    return negation(negation(number))


def select(flag: Number, yes: Number, no: Number) -> Number:
    """`yes` where the flag is one and `no` where it is zero. A NaN in the other has no effect."""
    if flag.__class__ is not Node:
        return yes if flag else no
    if yes is no or yes == no:
        return yes
    return _gate(yes, flag) + _gate(no, negation(flag))


def _gate(number: Number, flag: Node) -> Number:
    return 0.0 if number == 0 else flag.graph.apply(Operation.GATE, number, flag)


def truncated(number: Number) -> Number:
    """A number as C stores it in an int."""
    if number.__class__ is Node:
        return select(less(number, 0.0), -floor(-number), floor(number))
    if not -_LARGEST_WHOLE < number < _LARGEST_WHOLE:
        raise Halt(f"{number:.6g} does not fit in a whole number.")
    return int(number)


def real(number: Number) -> Number:
    return number if number.__class__ is Node else number + 0.0


def quotient(a: Number, b: Number) -> Number:
    """C's division of whole numbers."""
    if a.__class__ is Node or b.__class__ is Node:
        graph = (a if a.__class__ is Node else b).graph
        return truncated(graph.apply(Operation.DIVIDE, a, b))
    if b == 0:
        raise Halt("a whole number is divided by zero.")
    return a // b if (a < 0) == (b < 0) else -(-a // b)


def whole(number: Number, what: str) -> int:
    """A plain whole number, where nothing else will do."""
    if number.__class__ is Node:
        raise Fault(f"{what} depends on a parameter, which is not supported.")
    return truncated(number)
