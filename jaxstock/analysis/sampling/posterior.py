"""Draws from a posterior, with their summary."""

import math
import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxstock.analysis.common import is_carried
from jaxstock.compiling.compiled import Arguments, split
from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.limits import require_room_for_draws
from jaxstock.fitting.fit import Fit, axis_label, live, numeric_labels, on_its_device, x_axis_label
from jaxstock.io.result import Result


class Posterior(Result):
    """`table` summarises each quantity, and `draws` holds them all."""

    _fit: Fit

    @cached_property
    def draws(self) -> Mapping[str, np.ndarray]:
        """Each parameter and derived quantity, with shape (chain, draw, ...)."""
        return split(self._shapes(), self.arrays["draws"])

    @cached_property
    def reported(self) -> Mapping[str, np.ndarray]:
        """Each reported quantity, with shape (chain, draw, ...). It needs the live model."""
        problem, positions = live(fit_behind(self))[0], positions_of(self)
        compiled, shapes = problem.compiled, problem.compiled.signature.reported
        require_room_for_draws(len(positions) * sum(map(math.prod, shapes.values())))

        def each(positions: Any, arguments: Arguments) -> Any:
            return jax.lax.map(lambda point: compiled.outputs(point, arguments).reported, positions)

        rows = compiled.program(("reported", len(positions)), each)(positions, problem.arguments())
        return split(shapes, rows.reshape(*self.arrays["draws"].shape[:2], rows.shape[1]))

    @on_its_device
    def to_arviz(self, *, observations: bool = True, seed: int = 0) -> Any:
        """The draws and the sampler's statistics, in ArviZ's own container.

        A model with marks also gets the groups `observed_data`, `posterior_predictive` and
        `log_likelihood`, unless `observations` is false. `seed` sets the predictive draws.
        """
        try:
            import arviz
        except ImportError as error:
            raise InputError(
                "This needs ArviZ. Install jaxstock with its 'arviz' extra."
            ) from error
        labels = split(self._shapes(), self.columns["posterior"]["index"])
        coordinates = {
            f"{k}_index": numeric_labels(v) for k, v in labels.items() if np.ndim(v) == 1
        }
        axes = {name.removesuffix("_index"): [name] for name in coordinates}
        names = {
            "diverging": "diverged",
            "acceptance_rate": "acceptance",
            "n_steps": "steps",
            "energy": "energy",
        }
        groups: dict[str, Any] = {
            "posterior": dict(self.draws),
            "sample_stats": {theirs: self.arrays[ours] for theirs, ours in names.items()},
        }
        if observations and "_fit" in vars(self):
            from jaxstock.analysis.sampling.pointwise import arviz_groups

            try:
                more, more_coordinates, more_axes = arviz_groups(
                    self._fit, self.arrays["position"], seed
                )
                groups, coordinates = groups | more, coordinates | more_coordinates
                axes |= more_axes
            except InputError as error:
                warnings.warn(f"The observations are left out. {error}", stacklevel=3)
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coordinates, dims=axes)
        return arviz.from_dict(groups, coords=coordinates, dims=axes)

    def _shapes(self) -> dict[str, tuple[int, ...]]:
        return {name: tuple(shape) for name, shape in self.details["shapes"].items()}


def fit_behind(posterior: Posterior) -> Fit:
    if "_fit" not in vars(posterior):
        raise InputError("A reopened posterior holds no model. Use the result of js.sample.")
    return posterior._fit


def positions_of(posterior: Posterior) -> np.ndarray:
    """The engine's coordinates, with a row for each draw of each chain."""
    return posterior.arrays["position"].reshape(-1, posterior.arrays["position"].shape[-1])


def faults_of(posterior: Posterior) -> list[Check]:
    """The sampler's warnings and failures, without those of the fit."""
    return [c for c in posterior.checks if c.status != "pass" and not is_carried(c)]


def posterior_charts(fit: Fit, draws: Mapping[str, np.ndarray], names: list[str]) -> list[Chart]:
    """Traces and histograms of the key quantities, and a band for each that is a series."""
    traces, histograms, bands = [], [], []
    units = {name: about["unit"] for name, about in fit.details["quantities"].items()}
    for name in names:
        values, labels = draws[name].reshape(*draws[name].shape[:2], -1), fit.labels[name]
        last, estimate = values[:, :, -1], np.ravel(fit.estimates[name])
        if not np.isfinite(values).all() or np.ptp(last) == 0:
            continue
        panel = axis_label(f"{name}[{labels[-1]}]" if draws[name].ndim > 2 else name, units)
        shown = np.arange(0, last.shape[1], max(1, last.shape[1] // 250))
        traces += [
            Layer("line", shown + 1, chain[shown], label=f"Chain {number}", panel=panel)
            for number, chain in enumerate(last[:8], 1)
        ]
        counts, edges = np.histogram(last, 30, range=tuple(np.quantile(last, [0.001, 0.999])))
        histograms.append(
            Layer("bars", (edges[1:] + edges[:-1]) / 2, 100 * counts / last.size, panel=panel)
        )
        histograms.append(Layer("vertical", estimate[-1:], label="Fit", panel=panel))
        if labels.size > 1 and labels.dtype.kind != "U":
            lower, middle, upper = np.quantile(values, [0.025, 0.5, 0.975], axis=(0, 1))
            layers = [
                Layer("line", labels, middle, lower=lower, upper=upper, label="Posterior median"),
                Layer("line", labels, estimate, label="Fit"),
            ]
            caption = "The band holds 95% of the draws."
            bands.append(
                Chart(
                    f"Posterior of {name}",
                    x_axis_label(labels),
                    axis_label(name, units),
                    layers,
                    caption=caption,
                )
            )
    if not traces:
        return bands
    return [
        Chart("Traces", "Draw", "Value", traces),
        Chart("Marginal posteriors", "Value", "Draws (%)", histograms),
        *bands,
    ]
