"""Fisheries stock assessment in JAX. Import it as `js`."""

import importlib
from typing import TYPE_CHECKING, Any

from jaxstock.compiling.imports import with_jax as _with_jax
from jaxstock.compiling.options import configure_jax as _configure_jax
from jaxstock.version import VERSION as __version__

if TYPE_CHECKING:
    from jaxstock import admb, distributions
    from jaxstock.analysis.benchmark import benchmark
    from jaxstock.analysis.hindcast import hindcast
    from jaxstock.analysis.jitter import jitter
    from jaxstock.analysis.laplace_check import laplace_check
    from jaxstock.analysis.leave_one_out import leave_one_out
    from jaxstock.analysis.loading import load
    from jaxstock.analysis.marks.observations import simulate_observations
    from jaxstock.analysis.predictive_check import predictive_check
    from jaxstock.analysis.profile import profile
    from jaxstock.analysis.project import project
    from jaxstock.analysis.reference_points import reference_points
    from jaxstock.analysis.residuals import residuals
    from jaxstock.analysis.retrospective import retrospective
    from jaxstock.analysis.sampling.posterior import Posterior
    from jaxstock.analysis.sampling.sample import sample
    from jaxstock.analysis.simulation import simulation_test
    from jaxstock.analysis.surface import surface
    from jaxstock.analysis.sweep import sweep
    from jaxstock.batch.runner import Batch
    from jaxstock.core.chart import Chart, Layer
    from jaxstock.core.check import Check
    from jaxstock.core.errors import InputError
    from jaxstock.core.model import Model, Objective, Phase, Setting
    from jaxstock.core.parameters import Deviations, Parameter
    from jaxstock.core.priors import Prior
    from jaxstock.core.table import Column, Rows, Table
    from jaxstock.fitting.fit import Fit
    from jaxstock.io.result import Result
    from jaxstock.io.tables import read_table
    from jaxstock.report.compare import compare
    from jaxstock.report.figures import figures, save_figures
    from jaxstock.report.page import write_report
    from jaxstock.runs import evaluate, fit, refit

_with_jax(_configure_jax)

# Imported at first use, so that a command loads only what it needs.
_LATER = {
    "core.chart": ("Chart", "Layer"),
    "core.check": ("Check",),
    "core.errors": ("InputError",),
    "core.model": ("Model", "Objective", "Phase", "Setting"),
    "core.parameters": ("Deviations", "Parameter"),
    "core.priors": ("Prior",),
    "core.table": ("Column", "Rows", "Table"),
    "fitting.fit": ("Fit",),
    "io.result": ("Result",),
    "io.tables": ("read_table",),
    "analysis.benchmark": ("benchmark",),
    "analysis.predictive_check": ("predictive_check",),
    "analysis.hindcast": ("hindcast",),
    "analysis.jitter": ("jitter",),
    "analysis.leave_one_out": ("leave_one_out",),
    "analysis.reference_points": ("reference_points",),
    "analysis.residuals": ("residuals",),
    "runs": ("evaluate", "fit", "refit"),
    "analysis.laplace_check": ("laplace_check",),
    "analysis.sampling.posterior": ("Posterior",),
    "analysis.profile": ("profile",),
    "analysis.surface": ("surface",),
    "analysis.project": ("project",),
    "analysis.retrospective": ("retrospective",),
    "analysis.sampling.sample": ("sample",),
    "analysis.marks.observations": ("simulate_observations",),
    "analysis.simulation": ("simulation_test",),
    "analysis.sweep": ("sweep",),
    "batch.runner": ("Batch",),
    "analysis.loading": ("load",),
    "report.compare": ("compare",),
    "report.figures": ("figures", "save_figures"),
    "report.page": ("write_report",),
}

__all__ = [
    "Batch", "Chart", "Check", "Column", "Deviations", "Fit", "InputError", "Layer", "Model",
    "Objective", "Parameter", "Phase", "Posterior", "Prior", "Result", "Rows", "Setting", "Table",
    "__version__", "admb", "benchmark", "compare", "distributions", "evaluate", "figures", "fit",
    "hindcast", "jitter", "laplace_check", "leave_one_out", "load", "predictive_check", "profile",
    "project", "read_table", "reference_points", "refit", "residuals", "retrospective", "sample",
    "save_figures", "simulate_observations", "simulation_test", "surface", "sweep", "write_report",
]  # fmt: skip


def __getattr__(name: str) -> Any:
    if name in ("admb", "distributions"):
        return importlib.import_module(f"jaxstock.{name}")
    for module, names in _LATER.items():
        if name in names:
            return getattr(importlib.import_module(f"jaxstock.{module}"), name)
    raise AttributeError(f"module 'jaxstock' has no attribute '{name}'")


def __dir__() -> list[str]:
    return __all__
