"""Likelihoods. Those of statsLib, whose names begin with d, are negative log densities."""

import math
import operator
from collections.abc import Callable
from typing import Any

from jaxstock.admb.template.faults import Halt
from jaxstock.admb.template.interpreter.machine import Location
from jaxstock.admb.template.library.elementary import log_choose
from jaxstock.admb.template.library.registry import Call, define, real
from jaxstock.admb.template.values import arrays, scalars
from jaxstock.admb.template.values.arrays import Array, broadcast, each, pairwise, total
from jaxstock.admb.template.values.scalars import Number, divide, exp, log, log_gamma
from jaxstock.admb.template.values.types import DOUBLE, VARIABLE, Type

_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)


def _normal(x: Number, centre: Number, sd: Number) -> Number:
    z = divide(x - centre, sd)
    return _HALF_LOG_TWO_PI + log(sd) + 0.5 * (z * z)


def _negative_binomial(x: Number, mean: Number, size: Number) -> Number:
    ways = log_gamma(size + x) - log_gamma(size) - log_gamma(x + 1)
    return -(ways + size * log(size) + x * log(mean) - (size + x) * log(mean + size))


def _by_dispersion(x: Number, mean: Number, ratio: Number) -> Number:
    return _negative_binomial(x, mean, divide(mean, 1e-120 + (ratio - 1)))


def _poisson(x: Number, mean: Number) -> Number:
    return mean - x * log(mean) + log_gamma(x + 1)


def _student(x: Number, freedom: Number) -> Number:
    power = 0.5 * (freedom + 1)
    # statsLib rounds pi.
    constant = 0.5 * log(freedom * 3.141593) + log_gamma(0.5 * freedom) - log_gamma(power)
    return constant + power * log(1 + divide(x * x, freedom))


def _gamma(x: Number, shape: Number, rate: Number) -> Number:
    return log_gamma(shape) - shape * log(rate) - (shape - 1) * log(x) + rate * x


def _zero_inflated(x: Number, mean: Number, size: Number, zeros: Number) -> Number:
    counted = _negative_binomial(x, mean, size) - log(1 - zeros)
    return scalars.select(scalars.equal(x, 0), -log(zeros + exp(-counted)), counted)


def _beta(x: Number, a: Number, b: Number) -> Number:
    constant = log_gamma(a) + log_gamma(b) - log_gamma(a + b)
    return constant - (a - 1) * log(x) - (b - 1) * log(1 - x)


# Outside its support, statsLib's gives a message and zero. Here it is NaN, which a fit backs off.
_SUMMED: dict[str, tuple[str, Callable[..., Number]]] = {
    "dlnorm": ("[01]00", lambda x, centre, sd: _normal(log(x), centre, sd) + log(x)),
    "dbeta": ("000", _beta),
    "dgamma": ("[01]{3}", _gamma),
    "dinvgamma": (
        "000",
        lambda x, a, b: log_gamma(a) - a * log(b) + (a + 1) * log(x) + divide(b, x),
    ),
    "dunif": ("000", lambda x, low, high: log(high - low)),
    "dpois": ("00|11", _poisson),
    # With vectors, statsLib's adds the binomial coefficient that it should subtract.
    "dbinom": ("000", lambda x, n, p: -log_choose(n, x) - x * log(p) - (n - x) * log(1 - p)),
    "dnbinom": ("000|11[01]", _negative_binomial),
    "dnbinom_tau": ("000|11[01]", _by_dispersion),
    "dstudent_t": ("11", _student),
    "dzinbinom": ("0000", _zero_inflated),
    "log_gamma_density": ("000", lambda *given: -_gamma(*given)),
    "log_density_poisson": ("00", lambda x, mean: -_poisson(x, mean)),
    "gamma_density": ("000", lambda *given: exp(-_gamma(*given))),
    "log_negbinomial_density log_density_negbinomial": (
        "000",
        lambda *given: -_by_dispersion(*given),
    ),
}
for _name, (_pattern, _density) in _SUMMED.items():
    define(_name, _pattern, real(0))(lambda *given, f=_density: total(broadcast(f, *given)))


@define("dnorm", "[01]000?|1[01]?|22", VARIABLE)
def _dnorm(x: Any, *rest: Any) -> Number:
    if not rest:
        return 0.5 * len(x) * log(arrays.squares(x))
    if x.__class__ is Array and x.rank == 2:
        terms = pairwise(
            lambda seen, fit: divide((seen - fit) * (seen - fit), 0.01 + fit), x, *rest
        )
        return 0.5 * len(arrays.flat(x)) * log(total(terms))
    centre, sd, as_log = (0.0, rest[0], True) if len(rest) == 1 else (*rest, True)[:3]
    result = total(broadcast(_normal, x, centre, sd))
    return result if as_log else scalars.mfexp(-result)


def shares(v: Array) -> Array:
    return pairwise(divide, v, total(v))


def _write(call: Call, place: Location, number: Number) -> None:
    call.machine.paths.write(place[0], place[1], scalars.value(number))


def _pooled(seen: Array, fitted: Array, least: Number) -> tuple[list[int], Array, Array]:
    """Shares, with each that is at most `least` added to the next, or else to the last."""
    seen, fitted = shares(seen), shares(fitted)
    kept = [at for at in seen.indices() if scalars.less(least, seen.at(at))]
    if not kept:
        raise Halt("no share of this composition is above the least that is allowed.")
    spans = list(
        zip([seen.low, *(at + 1 for at in kept[:-1])], [*kept[:-1], seen.high], strict=True)
    )
    seen, fitted = (Array([total(v.view(*span)) for span in spans]) for v in (seen, fitted))
    return kept, seen, fitted


def _write_residuals(call: Call, row: Array, kept: list[int], residuals: Array) -> None:
    known = dict(zip(kept, residuals.values(), strict=True))
    call.machine.paths.fill(row, [known.get(at, 0.0) for at in row.indices()])


@define("dmultinom", "11|22200", VARIABLE, located=(3,), call=True)
def _multinomial(call: Call, seen: Array, fitted: Array, *rest: Any) -> Number:
    if not rest:
        ways = log_gamma(total(seen) + 1) - total(each(lambda x: log_gamma(x + 1), seen))
        return -ways - arrays.product(seen, each(log, shares(fitted)))
    residuals, spread, least = rest
    result, sizes = 0.0, []
    for at in seen.indices():
        count = total(seen.at(at)) / (1 + 0.009 * total(seen.at(at)))
        kept, o, p = _pooled(seen.at(at), fitted.at(at), least)
        scaled = broadcast(
            lambda o, p, n: divide(o - p, scalars.sqrt(p * (1 - p) / n)), o, p, count
        )
        _write_residuals(call, residuals.at(at), kept, scaled)
        sizes += scaled.values()
        result = result + count * total(pairwise(lambda o, p: o * (log(o) - log(p)), o, p))
    if scalars.Node in map(type, sizes):
        # Their median is only ever reported, and costs too much to record.
        graph = next(x for x in sizes if x.__class__ is scalars.Node).graph
        call.machine.paths.write(spread[0], spread[1], graph.left_over("dmultinom's tau2"))
    else:
        _write(call, spread, sorted(map(abs, sizes))[(len(sizes) + 1) // 2 - 1])
    return result


@define("dmvlogistic", "220|22200", VARIABLE, located=(2, 3), call=True)
def _logistic_normal(call: Call, seen: Array, fitted: Array, *rest: Any) -> Number:
    squares, freedom = 0.0, 0
    for at in seen.indices():
        if len(rest) == 1:
            tiny = 0.001 / len(seen.at(at))
            o, p = (pairwise(operator.add, shares(m.at(at)), tiny) for m in (seen, fitted))
        else:
            kept, o, p = _pooled(seen.at(at), fitted.at(at), rest[2])
        gaps = pairwise(lambda o, p: log(o) - log(p), o, p)
        gaps = pairwise(operator.sub, gaps, arrays.mean(gaps))
        if len(rest) > 1:
            _write_residuals(call, rest[0].at(at), kept, gaps)
        squares, freedom = squares + arrays.squares(gaps), freedom + len(gaps) - 1
    _write(call, rest[len(rest) > 1], divide(squares, freedom))
    return freedom * log(divide(squares, freedom))


def _robust_normal(gap: Number, variance: Number) -> Number:
    """A normal without its constant, and with a floor under the density of an outlier."""
    return 0.5 * log(variance) - log(scalars.mfexp_above(-0.5 * divide(gap * gap, variance)) + 0.01)


@define("multifan", "220|0220|0110", VARIABLE, located=(3,), call=True)
def _multifan(call: Call, *given: Any) -> Number:
    """Each of statsLib's three forms has its own variance, and its own constant."""
    if len(given) == 3:
        seen, fitted, count = given
        variances = each(lambda p: p * (1 - p) + 0.1 / 14, fitted)
        scaled = pairwise(divide, variances, scalars.truncated(count))
        constant = 0.5 * len(arrays.flat(seen)) * log(scalars.truncated(count))
        return constant + total(
            pairwise(_robust_normal, pairwise(operator.sub, seen, fitted), scaled)
        )
    count, seen, fitted, size = given
    if seen.rank == 1:
        seen, fitted = shares(seen), shares(fitted)
        variances = each(lambda p: divide(p * (1 - p) + 0.1 / seen.high, count), fitted)
        constant = len(seen) * _HALF_LOG_TWO_PI - 0.5 * (seen.high - len(seen)) * log(count)
    else:
        floor, count = 0.1 / len(seen.at(seen.low)), scalars.truncated(count)
        variances = each(lambda p: divide(p * (1 - p) + floor, count), seen)
        constant = len(arrays.flat(seen)) * _HALF_LOG_TWO_PI
        _write(call, size, _effective_size(seen, fitted))
    return constant + total(
        pairwise(_robust_normal, pairwise(operator.sub, seen, fitted), variances)
    )


@define("neff", "11", DOUBLE)
def _effective_size(seen: Array, fitted: Array) -> Number:
    spread = total(each(lambda p: p * (1 - p), fitted))
    return scalars.value(divide(spread, arrays.squares(pairwise(operator.sub, seen, fitted))))


@define("pearson_residuals", "011", Type("double", 1))
def _pearson_residuals(count: Number, seen: Array, fitted: Array) -> Array:
    def residual(o: Number, p: Number) -> Number:
        return divide(
            o - p, scalars.sqrt(divide(p * (1 - p), scalars.truncated(count)) + 0.01 / 14)
        )

    return pairwise(residual, shares(seen), shares(fitted))


@define("regression", "11", real(0))
def _regression(seen: Array, fitted: Array) -> Number:
    return 0.5 * len(seen) * log(arrays.squares(pairwise(operator.sub, seen, fitted)) / len(seen))


@define("robust_regression", "110?", VARIABLE, call=True)
def _robust_regression(call: Call, seen: Array, fitted: Array, cutoff: Number = 0.7) -> Number:
    """A normal with 5% of a wide distribution, which is wider where the cutoff is estimated."""
    squares = pairwise(lambda a, b: (a - b) * (a - b), seen, fitted)
    spread = cutoff * cutoff * (arrays.mean(squares) + 1e-80)
    wide = 9 * spread if call.types[-1] == VARIABLE else spread
    height = 0.1 / (3 * math.sqrt(math.pi))

    def term(square: Number) -> Number:
        ratio = divide(square, wide)
        return log(0.95 * exp(-divide(square, 2 * spread)) + height / (1 + ratio * ratio))

    return 0.5 * len(seen) * log(spread) - total(each(term, squares))


def _length_shares(mean: Number, sd: Number, edges: list[Number], low: int) -> Array:
    below = [scalars.normal(divide(edge - mean, sd)) for edge in edges]
    return shares(Array([b - a for a, b in zip(below, below[1:], strict=False)], low))


@define("ageLengthKey", "111", real(2))
def _age_length_key(means: Array, sds: Array, edges: Array) -> Array:
    pairs = zip(means.values(), arrays.matching(means, sds), strict=True)
    return Array([_length_shares(*pair, edges.values(), edges.low) for pair in pairs], means.low, 2)


@define("ALK", "111", Type("variable", 2))
def _key_by_midpoints(means: Array, sds: Array, middles: Array) -> Array:
    half = 0.5 * (middles.at(middles.low + 1) - middles.at(middles.low))

    def row(mean: Number, sd: Number) -> Array:
        def below(x: Number) -> Number:
            return scalars.normal(divide(x - mean, sd))

        return shares(each(lambda x: below(x + half) - below(x - half), middles))

    return Array(list(map(row, means.values(), arrays.matching(means, sds))), means.low, 2)
