"""Writing results in AD Model Builder's layouts, column for column."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np


def _rows(values: Any, digits: str) -> str:
    if np.ndim(values) == 0:
        return f"{values:{digits}}\n"
    matrix = np.reshape(values, (-1, max(np.shape(values)[-1], 1)))
    return "".join("".join(f" {value:{digits}}" for value in row) + "\n" for row in matrix.tolist())


def par_text(values: Mapping[str, Any], count: int, objective: float, max_gradient: float) -> str:
    header = (
        f"# Number of parameters = {count} Objective function value = {objective:#.15g}"
        f"  Maximum gradient component = {max_gradient:#.15g}\n"
    )
    return header + "".join(f"# {name}:\n{_rows(value, '#.12g')}" for name, value in values.items())


def rep_text(values: Mapping[str, Any]) -> str:
    return "".join(f"{name}\n{_rows(value, '.10g')}" for name, value in values.items())


def _estimate_rows(names: Sequence[str], values: Any, errors: Any) -> tuple[int, list[str]]:
    width = max(map(len, names), default=4)
    return width, [
        f"{index:6d}   {name:{width}} {value:11.4e} {error:10.4e}"
        for index, (name, value, error) in enumerate(zip(names, values, errors, strict=True), 1)
    ]


def std_text(names: Sequence[str], values: Any, errors: Any) -> str:
    width, rows = _estimate_rows(names, values, errors)
    return "\n".join([f" index   {'name':{max(width, 4) + 2}}value      std.dev", *rows, ""])


def cor_text(
    names: Sequence[str], values: Any, errors: Any, correlation: np.ndarray, log_determinant: float
) -> str:
    width, rows = _estimate_rows(names, values, errors)
    columns = "".join(f"{index:8d}" for index in range(1, len(rows) + 1))
    lines = [
        f" The logarithm of the determinant of the hessian = {log_determinant:.6g}",
        f" index   {'name':{max(width, 4) + 3}}value      std.dev{columns}   ",
    ]
    for at, row in enumerate(rows):
        lines.append(row + " " + "".join(f"{r:8.4f}" for r in correlation[at, : at + 1].tolist()))
    return "\n".join([*lines, ""])


def psv_bytes(draws: np.ndarray) -> bytes:
    return draws.shape[1].to_bytes(4, "little") + draws.astype("<f8").tobytes()
