"""What every fit, diagnostic and tool returns: tables, checks and charts that save to a folder."""

import contextlib
import html
import io
import json
import math
import os
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from jaxstock.core.chart import Chart, Layer
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.io import text
from jaxstock.io.folder import finish_pending, write_files

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 1
_RESERVED = ("format_version", "kind", "title", "checks", "tables", "charts", "npz_crc32")


def frozen(values: Any) -> np.ndarray:
    """A read-only copy that can be stored without pickling."""
    array = np.array(values)
    if array.dtype == object:
        array = array.astype(str)
    array.flags.writeable = False
    return array


class Result:
    """An immutable result.

    `kind` names its files. `tables` maps a name to columns; the first is the headline table and
    each is saved as NAME.csv. `details` are JSON values and `arrays` anything larger. `charts`
    may be a function, to put off their cost until they are drawn or saved.
    """

    kind: str
    title: str
    checks: tuple[Check, ...]
    columns: Mapping[str, Mapping[str, np.ndarray]]
    details: Mapping[str, Any]
    arrays: Mapping[str, np.ndarray]
    _charts: Sequence[Chart] | Callable[[], Sequence[Chart]]

    def __init__(
        self,
        kind: str,
        title: str,
        tables: Mapping[str, Mapping[str, Any]],
        *,
        checks: Sequence[Check] = (),
        charts: Sequence[Chart] | Callable[[], Sequence[Chart]] = (),
        details: Mapping[str, Any] | None = None,
        arrays: Mapping[str, Any] | None = None,
    ) -> None:
        self.__dict__.update(
            kind=kind,
            title=title,
            checks=tuple(checks),
            columns=MappingProxyType({name: _read_only(table) for name, table in tables.items()}),
            details=MappingProxyType(dict(details or {})),
            arrays=_read_only(arrays or {}),
            _charts=charts,
        )

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Results cannot be changed.")

    @property
    def trusted(self) -> bool:
        """Whether no check failed. Commands exit with status 1 when one did."""
        return all(check.status != "fail" for check in self.checks)

    @cached_property
    def charts(self) -> tuple[Chart, ...]:
        return tuple(self._charts() if callable(self._charts) else self._charts)

    @property
    def tables(self) -> "dict[str, pd.DataFrame]":
        """Every table, as a fresh pandas frame."""
        return {name: _frame(table) for name, table in self.columns.items()}

    @property
    def table(self) -> "pd.DataFrame":
        """The headline table, as a fresh pandas frame."""
        return _frame(next(iter(self.columns.values())))

    def summary(self) -> str:
        """The title, the checks and the top of the headline table."""
        checks = [f"  {c.status.upper():4}  {c.name}: {c.message}" for c in self.checks]
        return "\n".join([self._heading(), *checks, "", self._body()])

    def _heading(self) -> str:
        return self.title

    def _body(self) -> str:
        return text.aligned(next(iter(self.columns.values())))

    def __repr__(self) -> str:
        return self.summary()

    def _repr_html_(self) -> str:
        colours = {"pass": "#1a7f37", "warn": "#9a6700", "fail": "#cf222e"}
        checks = "".join(
            f'<div><b style="color:{colours[check.status]}">{check.status.upper()}</b> '
            f"{html.escape(check.name)}: {html.escape(check.message)}</div>"
            for check in self.checks
        )
        table = self.table.to_html(index=False, max_rows=30, max_cols=12, na_rep="")
        return f"<div><b>{html.escape(self._heading())}</b>{checks}{table}</div>"

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write KIND.json, KIND.npz and a CSV a table, all or nothing."""
        self._save(Path(folder))

    def _save(self, folder: Path, outdated: Sequence[str] = ()) -> None:
        manifest = {
            "format_version": FORMAT_VERSION,
            "kind": self.kind,
            "title": self.title,
            **self.details,
            "checks": self.checks,
            "tables": {name: list(table) for name, table in self.columns.items()},
            "charts": self.charts,
        }
        stored: dict[str, Any] = {f"array/{name}": array for name, array in self.arrays.items()}
        files = {}
        for name, table in self.columns.items():
            stored |= {f"table/{name}/{i}": values for i, values in enumerate(table.values())}
            files[f"{name}.csv"] = text.csv_bytes(table)
        archive = io.BytesIO()
        np.savez(archive, **stored)
        files[f"{self.kind}.npz"] = archive.getvalue()
        manifest["npz_crc32"] = zlib.crc32(files[f"{self.kind}.npz"])
        lines = [f" {json.dumps(key)}: {json.dumps(_plain(manifest[key]))}" for key in manifest]
        files[f"{self.kind}.json"] = ("{\n" + ",\n".join(lines) + "\n}\n").encode()
        write_files(folder, files, {*outdated, *_table_files(folder / f"{self.kind}.json")})

    @classmethod
    def _read(cls, folder: Path, kind: str) -> Self:
        """Reopen a saved result from its .json and .npz. The CSVs are the user's to edit."""
        path = folder / f"{kind}.json"
        try:
            manifest, stored = _read_pair(path)
            return cls(
                kind,
                manifest["title"],
                {
                    name: {column: stored[f"table/{name}/{i}"] for i, column in enumerate(columns)}
                    for name, columns in manifest["tables"].items()
                },
                checks=[Check(**check) for check in manifest["checks"]],
                charts=[_chart(chart) for chart in manifest["charts"]],
                details={key: value for key, value in manifest.items() if key not in _RESERVED},
                arrays={k[6:]: array for k, array in stored.items() if k.startswith("array/")},
            )
        except InputError:
            raise
        except Exception as error:  # NumPy and zipfile have a different error for each damage.
            raise InputError(
                f"{path} or {kind}.npz beside it is missing or damaged ({error}). "
                "Restore it, or run the command again."
            ) from error


def _read_pair(path: Path, *, again: bool = True) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    manifest = json.loads(path.read_bytes())
    if manifest["format_version"] > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {manifest['format_version']}, and this jaxstock "
            f"reads up to {FORMAT_VERSION}. Upgrade jaxstock."
        )
    content = path.with_suffix(".npz").read_bytes()
    with np.load(io.BytesIO(content), allow_pickle=False) as archive:
        stored = dict(archive)
    if "npz_crc32" not in manifest or manifest["npz_crc32"] == zlib.crc32(content):
        return manifest, stored
    if not again:
        raise ValueError("the two are from different results")
    # A save may have come between the two.
    finish_pending(path.parent)
    return _read_pair(path, again=False)


def saved_kinds(folder: Path) -> list[str]:
    """The kinds of result that a folder holds, damaged ones too, so that reading names them."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Name the folder that --out wrote.")
    finish_pending(folder)
    stems = {path.stem for path in folder.iterdir() if path.suffix in (".json", ".npz")}
    return sorted(stem for stem in stems if not stem.startswith(".") and _is_result(folder, stem))


def _is_result(folder: Path, kind: str) -> bool:
    """Either of its files may show it. A user's own .json or .npz is none of ours."""
    for suffix, sign in ((".json", b'"format_version"'), (".npz", b"array/"), (".npz", b"table/")):
        with contextlib.suppress(OSError), open(folder / f"{kind}{suffix}", "rb") as stream:
            if sign in stream.read(64):
                return True
    both = (folder / f"{kind}.json").exists() and (folder / f"{kind}.npz").exists()
    beside_its_table = both and (folder / f"{kind}.csv").exists()
    return beside_its_table or (kind == "fit" and (folder / "fit.json").exists())


def _table_files(manifest: Path) -> set[str]:
    """The CSVs of a result that is about to be replaced."""
    try:
        return {Path(f"{name}.csv").name for name in json.loads(manifest.read_bytes())["tables"]}
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def _read_only(arrays: Mapping[str, Any]) -> Mapping[str, np.ndarray]:
    return MappingProxyType({name: frozen(values) for name, values in arrays.items()})


def _frame(columns: text.Columns) -> "pd.DataFrame":
    import pandas as pd

    return pd.DataFrame(dict(columns), copy=True)


def _plain(value: Any) -> Any:
    """The value in strict JSON, where a number that is not finite is null."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Check | Chart | Layer):
        pairs = ((field, getattr(value, field.name)) for field in fields(value))
        return {field.name: _plain(item) for field, item in pairs if item is not field.default}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        as_it_is = array.dtype.kind in "iubU" or (array.dtype == float and np.isfinite(array).all())
        return array.tolist() if as_it_is else _plain(array.tolist())
    return [_plain(item) for item in value]


def _chart(stored: dict[str, Any]) -> Chart:
    def restored(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        array = np.array(value)
        return array.astype(float) if array.dtype == object else array

    layers = [Layer(**{k: restored(v) for k, v in layer.items()}) for layer in stored["layers"]]
    return Chart(**{**stored, "layers": layers})
