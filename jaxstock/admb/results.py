"""Writing a fit as AD Model Builder's result files."""

import os
import re
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxstock.admb import layouts
from jaxstock.io.folder import write_files
from jaxstock.io.result import Result

if TYPE_CHECKING:
    from jaxstock.fitting.fit import Fit

_MOST_CORRELATED = 3_000


def write(
    fit: "Fit",
    folder: str | os.PathLike[str],
    name: str | None = None,
    *,
    posterior: Result | None = None,
) -> None:
    """Write NAME.par, .rep, .std and .cor, and .psv given a posterior.

    NAME defaults to the model's. As in ADMB, a fit that did not converge has no .std or .cor.
    """
    stem = re.sub(r"[^\w.-]", "_", name or fit.details["model"])
    table, about = fit.columns["estimates"], fit.details["quantities"]
    role = np.array([about[quantity]["role"] for quantity in table["name"]])
    # Elements that are shared are one estimate, which is listed once.
    role = np.where(fit.arrays.get("repeated", False), "repeat", role)
    words = {key: re.sub(r"\s", "_", key) for key in (*about, *fit.reported)}
    parameters = {words[k]: fit.estimates[k] for k in about if about[k]["role"] != "derived"}
    reported = {"objective": fit.objective}
    reported |= {re.sub(r"\s", "_", f"objective.{k}"): v for k, v in fit.components.items()}
    reported |= {words[k]: v for k, v in (*fit.estimates.items(), *fit.reported.items())}
    count = int(np.sum(role == "parameter"))
    texts = {
        "par": layouts.par_text(parameters, count, fit.objective, fit.max_gradient),
        "rep": layouts.rep_text(reported),
    }
    if fit.converged:
        names = np.array([words[quantity] for quantity in table["name"]])
        # What is held has no spread, and scripts expect a number.
        errors = np.nan_to_num(table["std_error"])
        rows = np.concatenate(
            [np.flatnonzero(role == kind) for kind in ("parameter", "random", "derived")]
        )
        texts["std"] = layouts.std_text(names[rows].tolist(), table["estimate"][rows], errors[rows])
        # Correlations are only known for what the fixed effects determine.
        rows = rows[fit.arrays["conditional_variance"][rows] == 0][:_MOST_CORRELATED]
        root = np.nan_to_num(fit.arrays["covariance_root"][rows])
        root /= np.where(errors[rows] > 0, errors[rows], np.inf)[:, None]
        correlation = root @ root.T
        np.fill_diagonal(correlation, 1.0)
        texts["cor"] = layouts.cor_text(
            names[rows].tolist(),
            table["estimate"][rows],
            errors[rows],
            correlation,
            fit.details["log_determinant"],
        )
    files = {f"{stem}.{suffix}": text.encode() for suffix, text in texts.items()}
    if posterior is not None:
        columns = np.concatenate([np.flatnonzero(role == kind) for kind in ("parameter", "random")])
        files[f"{stem}.psv"] = layouts.psv_bytes(
            posterior.arrays["draws"].reshape(-1, role.size)[:, columns]
        )
    write_files(Path(folder), files, remove=[f"{stem}.std", f"{stem}.cor"])
