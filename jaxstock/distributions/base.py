"""What every distribution does, and what those of a single number share."""

from typing import Any, ClassVar, Literal, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxstock.core.errors import InputError
from jaxstock.distributions.special import ruled_out

Shape = tuple[int, ...]


class Distribution:
    """A density in JAX, and a simulator in NumPy.

    One draw spans the last `event_axes` axes of a value, and any earlier axes are independent rows.
    The attributes are the parameters, but for those named in `static`.
    """

    event_axes = 0
    static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[Any], Any]:
        names = tuple(name for name in vars(self) if name not in self.static)
        constants = tuple((name, getattr(self, name)) for name in self.static)
        return [getattr(self, name) for name in names], (names, constants)

    @classmethod
    def _unflatten(cls, known: Any, parameters: Any) -> Self:
        made = object.__new__(cls)
        vars(made).update(zip(known[0], parameters, strict=True), **dict(known[1]))
        return made

    def log_density(self, x: Any, where: Any = None) -> Array:
        """The log density of each draw in `x`, with every constant.

        Elements at which `where` is false are left out, and may hold anything.
        """
        x = jnp.asarray(x, dtype=float)
        if x.ndim < self.event_axes:
            raise InputError(
                f"{type(self).__name__} needs an array of at least {self.event_axes} axes, and "
                f"was given one of shape {x.shape}."
            )
        return self._log_density(x, None if where is None else spread(where, x.shape, "where") != 0)

    def simulate(self, rng: np.random.Generator, shape: int | Shape | None = None) -> np.ndarray:
        """One random array, of the parameters' shape unless another is given."""
        if not isinstance(rng, np.random.Generator):
            raise InputError("simulate needs a NumPy generator: np.random.default_rng(seed).")
        concrete = jax.tree.map(np.asarray, self)
        shape = concrete._shape() if shape is None else tuple(np.atleast_1d(shape).tolist())
        if len(shape) < self.event_axes:
            raise InputError(
                f"{type(self).__name__} cannot tell how many values to draw. Give simulate a shape."
            )
        return concrete._draw(rng, shape)

    def redraw(self, rng: np.random.Generator, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """A draw like `x`, of which only the `seen` elements matter."""
        return self._draw(rng, x.shape)

    def unwrapped(self, x: Array, seen: Array) -> tuple["Distribution", Array, Array]:
        """For a transformed normal: that normal, its values, and which of them are free."""
        return self, x, seen

    def conditionals(self, x: Array, seen: Array) -> tuple["Scalar", Array, Array]:
        """Each element's distribution given the earlier ones of its draw, once `unwrapped`.

        Also gives the values that those distributions describe, and which of them are free.
        """
        raise InputError(
            f"Observations from a {type(self).__name__} have no residuals. Make the field a "
            "random effect, and observe it with noise."
        )

    def differs(self, other: Self, shape: Shape) -> np.ndarray:
        """Which draws of an array of this shape have other parameters in `other`."""
        changed = np.zeros(shape, dtype=bool)
        for name, value in vars(self).items():
            if name not in self.static and value is not None:
                changed |= self._by_element(name, unequal(value, getattr(other, name)))
        return np.asarray(changed.any(axis=tuple(range(-self.event_axes, 0)), keepdims=True))

    def _by_element(self, name: str, flags: np.ndarray) -> np.ndarray:
        """Flags of a parameter's shape, made to broadcast against a value."""
        return flags

    def _shape(self) -> Shape:
        """The shape to simulate, or () where the parameters do not tell."""
        return self.shape_of_parameters()

    def shape_of_parameters(self) -> Shape:
        """The least shape of a value that the parameters broadcast against."""
        return np.broadcast_shapes(
            *(
                self._by_element(name, np.zeros(np.shape(value), dtype=bool)).shape
                for name, value in vars(self).items()
                if name not in self.static and value is not None
            )
        )

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        raise NotImplementedError

    def _draw(self, rng: np.random.Generator, shape: Shape) -> np.ndarray:
        raise NotImplementedError


class Scalar(Distribution):
    """A distribution of one number. Its parameters broadcast against the values."""

    support: ClassVar[Literal["real", "positive", "zero or positive", "counts"]] = "real"
    # What stands in for each parameter of an absent value, where 1 will not do.
    harmless: ClassVar[dict[str, float]] = {}

    def conditionals(self, x: Array, seen: Array) -> tuple["Scalar", Array, Array]:
        return self, x, seen

    def tails(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The probabilities of a value below `x`, equal to it, and above it."""
        from scipy import stats

        peer = self._in_scipy(stats)
        if self.support == "counts":
            return peer.cdf(x - 1), peer.pmf(x), peer.sf(x)
        return peer.cdf(x), np.zeros(np.shape(x)), peer.sf(x)

    def centre_and_spread(self) -> tuple[Any, Any]:
        """The mean and the standard deviation, or a scale where that may be infinite."""
        from scipy import stats

        mean, variance = self._in_scipy(stats).stats("mv")
        return mean, np.sqrt(variance)

    def _log_density(self, x: Array, seen: Array | None) -> Array:
        if seen is None:
            return self._anywhere(x)
        # Masking the result alone would leave NaN in the gradient.
        clean = self._cleaned(seen)
        return jnp.where(seen, clean._anywhere(jnp.where(seen, x, clean._possible())), 0.0)

    def _anywhere(self, x: Array) -> Array:
        """The formula within the support, and minus infinity outside it."""
        if self.support == "real":
            return self._formula(x)
        outside = self._outside(x)
        return self._formula(jnp.where(outside, self._possible(), x)) + ruled_out(outside)

    def _outside(self, x: Array) -> Array:
        return (x < 0) | (x == jnp.inf)

    def _possible(self) -> Any:
        """A value whose density is finite even where a parameter is at its limit."""
        return 1.0 if self.support in ("real", "positive") else 0.0

    def redraw(self, rng: np.random.Generator, x: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return self._cleaned(seen, np)._draw(rng, x.shape)

    def _cleaned(self, seen: Any, library: Any = jnp) -> Self:
        names = tuple(vars(self))
        return self._unflatten(
            (names, ()),
            [cleaned(vars(self)[k], seen, self.harmless.get(k, 1.0), library) for k in names],
        )

    def _formula(self, x: Array) -> Array:
        raise NotImplementedError

    def _in_scipy(self, stats: Any) -> Any:
        raise NotImplementedError


def numbers(value: Any) -> Any:
    """A parameter as floats. Plain numbers stay so, which keeps them out of the traced program."""
    if isinstance(value, int | float):
        return float(value)
    traced = any(isinstance(leaf, Array) for leaf in jax.tree.leaves(value))
    return jnp.asarray(value, dtype=float) if traced else np.asarray(value, dtype=float)


def cleaned(value: Any, seen: Any, harmless: float, library: Any = jnp) -> Any:
    """A parameter with a harmless value where nothing is seen. A single number stays single."""
    return library.where(seen, value, harmless) if np.ndim(value) else value


def spread(value: Any, shape: Shape, what: str) -> Array:
    """An array over a value's shape. One with fewer axes describes the leading ones: the rows."""
    value = jnp.asarray(value)
    padded = value.shape + (1,) * (len(shape) - value.ndim)
    if value.ndim > len(shape) or any(a not in (1, b) for a, b in zip(padded, shape, strict=True)):
        raise InputError(
            f"'{what}' has shape {value.shape}, but the values have shape {shape}. Give one "
            f"entry a value or one a row, or write {what}[None, :] for one a column."
        )
    return jnp.broadcast_to(value.reshape(padded), shape)


def unequal(first: Any, second: Any) -> np.ndarray:
    """Where two arrays differ by more than rounding."""
    return np.asarray(~np.isclose(first, second, rtol=1e-14, atol=0, equal_nan=True))
