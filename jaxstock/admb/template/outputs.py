"""A template's results, in the files and the order that ADMB gives them."""

from typing import NamedTuple

import numpy as np

from jaxstock.admb import layouts
from jaxstock.admb.template.interpreter.machine import Block
from jaxstock.admb.template.program import Program
from jaxstock.admb.template.values import arrays
from jaxstock.fitting.fit import Fit

_MOST_CORRELATED = 3_000
_LEVELS = (0.9, 0.95, 0.975)
_PROFILE_POINTS = 101


class Listing(NamedTuple):
    """ADMB's names for what it gives errors to, and the row of each among the estimates."""

    names: list[str]
    rows: np.ndarray


def rows_of(program: Program) -> dict[Block, range]:
    """Where each parameter lies among a fit's estimates."""
    rows, end = {}, 0
    for block in program.blocks:
        rows[block] = range(end, end := end + len(block.locations))
    return rows


def estimated(program: Program) -> list[Block]:
    """Fixed effects, then random ones."""
    return sorted((block for block in program.blocks if block.phase >= 0), key=lambda b: b.random)


def listing(program: Program, fit: Fit, *, derived: bool = True) -> Listing:
    rows, table = rows_of(program), fit.columns["estimates"]["name"]
    pairs = [(block.label, row) for block in estimated(program) for row in rows[block]]
    for each in program.machine.reported if derived else ():
        pairs += [(each.name, row) for row in np.flatnonzero(table == each.name).tolist()]
    return Listing([name for name, _ in pairs], np.array([row for _, row in pairs], dtype=int))


def par_text(program: Program, objective: float, largest_gradient: float) -> str:
    count = sum(len(block.locations) for block in estimated(program) if not block.random)
    text = layouts.par_text({}, count, objective, largest_gradient)
    for block in program.blocks:
        lead = "" if block.is_number else " "
        lines = ("".join(f"{lead}{store[key]:#.12g}" for store, key in row) for row in block.rows)
        text += f"# {block.label}:\n" + "".join(f"{line}\n" for line in lines)
    return text


def std_errors(fit: Fit) -> np.ndarray:
    """Zero for a parameter on its bound, and NaN for what the data do not determine."""
    table = fit.columns["estimates"]
    return np.where(table["at_bound"], 0.0, table["std_error"])


def uncertainty_texts(program: Program, fit: Fit) -> dict[str, str]:
    """The .std and the .cor."""
    names, rows = listing(program, fit)
    values, errors = fit.columns["estimates"]["estimate"][rows], std_errors(fit)[rows]
    # Correlations are only known for what the fixed effects determine.
    kept = np.flatnonzero(fit.arrays["conditional_variance"][rows] == 0)[:_MOST_CORRELATED]
    root = np.nan_to_num(fit.arrays["covariance_root"][rows[kept]])
    root /= np.where(errors[kept] > 0, errors[kept], np.inf)[:, None]
    listed = [names[at] for at in kept], values[kept], errors[kept]
    return {
        "std": layouts.std_text(names, values, errors),
        "cor": layouts.cor_text(*listed, root @ root.T, fit.details["log_determinant"]),
    }


def give_std_errors(program: Program, fit: Fit) -> None:
    """Let the template read each one as `x.sd`."""
    names, errors = fit.columns["estimates"]["name"], std_errors(fit)
    for each in program.machine.reported:
        own = iter(errors[names == each.name].tolist())
        program.machine.std_errors[each.name] = arrays.each(lambda _: next(own), each.cell[0])  # noqa: B023


def plt_text(
    name: str, values: np.ndarray, objectives: np.ndarray, estimate: float, error: float
) -> str:
    """A profile and its normal approximation, each as a density with its limits."""
    from scipy.interpolate import CubicSpline

    values, first = np.unique(values, return_index=True)
    # The signed root of the rise is nearly straight, so a few points give all of it.
    rise = objectives[first] - objectives.min()
    root = CubicSpline(values, np.sign(values - estimate) * np.sqrt(2 * rise))
    fine = np.linspace(values[0], values[-1], 40 * (_PROFILE_POINTS - 1) + 1)
    normal = estimate + error * np.linspace(-4.5, 4.5, fine.size)
    title = "Normal approximation"
    parts = (
        _density(name, "Profile likelihood", "profile likelihood", fine, root(fine)),
        _density(name, title, title, normal, (normal - estimate) / error),
    )
    return f"{name}:\n" + "".join(parts)


def _density(name: str, title: str, phrase: str, values: np.ndarray, roots: np.ndarray) -> str:
    shares = np.exp(-0.5 * roots**2)
    shares /= shares.sum()
    points = zip(values[::40], shares[::40] / (values[1] - values[0]), strict=True)
    lines = [title, *(f" {value:.6g} {density:.6g}" for value, density in points)]
    lines += ["Minimum width confidence limits:", " significance level  lower bound  upper bound"]
    order = np.argsort(-shares)
    for level in _LEVELS:
        inside = values[order[: np.searchsorted(shares[order].cumsum(), level) + 1]]
        lines.append(f"{level:29g} {inside.min():20.6g} {inside.max():12.6g}")
    lines += ["", f"One sided confidence limits for the {phrase}:", ""]
    for side in ("greater", "less"):
        for level in _LEVELS:
            limit = np.interp(level if side == "less" else 1 - level, shares.cumsum(), values)
            lines.append(f"The probability is {level:7g} that {name} is {side} than {limit:.6g}")
        lines.append("")
    return "\n".join(lines) + "\n"
