"""Finding each of a model's tables in a folder, a workbook or a dict."""

import copy
import difflib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Model
from jaxstock.core.settings import check_keys
from jaxstock.core.table import Rows, Table
from jaxstock.io.headers import simplified
from jaxstock.io.sources import read_bytes
from jaxstock.io.tables import no_rows, parse_table

_TABLE_KEYS = {"file": str, "sheet": str, "decimal": str, "encoding": str, "columns": dict}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_MOST_REMEMBERED_BYTES = 1_000_000
_parsed: dict[tuple[bytes, str, str], Rows] = {}


def read_tables(
    model: Model, source: Any, options: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Path]]:
    """A model's tables from a folder, a file, a frame or a dict of those, and the files read."""
    if isinstance(source, str | os.PathLike):
        source = Path(source)
        if not source.exists():
            raise InputError(f"data: there is no file or folder {source}. Check the path.")
    is_folder = isinstance(source, Path) and source.is_dir()
    folder = (source if is_folder else source.parent) if isinstance(source, Path) else Path()
    declared: dict[str, Any] = dict(model.tables)
    if not declared:
        if not isinstance(source, Path):
            if not (source is None or isinstance(source, Mapping) or hasattr(source, "columns")):
                raise InputError("The data must be a dict, a pandas frame or a path.")
            return {} if source is None else {key: copy.deepcopy(source[key]) for key in source}, []
        files = [f for f in sorted(folder.iterdir()) if f.suffix.lower() in (".csv", ".tsv")]
        declared = dict.fromkeys([file.stem for file in files] if is_folder else ["data"])
    by_name = isinstance(source, Mapping) and not any(
        key not in declared and key in next(iter(declared.values())).columns for key in source
    )
    for name in [*options, *(source if by_name else ())]:
        if name not in declared:
            raise unknown("table", name, declared)
    tables, read = {}, []
    for position, (name, table) in enumerate(declared.items()):
        given = options.get(name, {})
        if given is False:
            found = None
        else:
            check_keys(given, _TABLE_KEYS, f"tables.{name}.")
            if "file" in given:
                found = folder / given["file"].replace("\\", "/")
            elif by_name:
                found = source.get(name)
            elif is_folder:
                found = _table_file(folder, name, [*declared, *_named_files(options)])
            else:
                found = (
                    source
                    if position == 0 or "sheet" in given or _has_sheet(source, name)
                    else None
                )
        if found is None and (given or not table.optional):
            raise InputError(
                f"the table '{name}' is missing. Add {folder / name}.csv with the columns "
                f"{', '.join(k for k, c in table.columns.items() if c.default is None)}, or name "
                f"its file under [tables.{name}]."
            )
        if found is None:
            tables[name] = no_rows(name, table)
            continue
        reading = {key: value for key, value in given.items() if key != "file"}
        tables[name] = _remembered(found, table, name, reading)
        read += [Path(found)] if isinstance(found, str | os.PathLike) else []
    if not model.tables and not is_folder:
        return dict(tables["data"]), read
    return tables, read


def _remembered(source: Any, table: Table | None, name: str, options: dict[str, Any]) -> Rows:
    """Parsing is a fifth of a repeated fit, so a small file is parsed once for each content."""
    if not isinstance(source, Path) or len(content := read_bytes(source)) > _MOST_REMEMBERED_BYTES:
        return parse_table(source, table, name, options)
    if source.suffix.lower() == ".dat" and table is None:
        raise InputError(
            f"{source} is free-form, not a table. Read it with js.admb.read_dat in the model file."
        )
    key = (content, str(source), repr((table, name, options)))
    rows = _parsed.get(key) or parse_table(source, table, name, options)
    if len(_parsed) >= 64:
        _parsed.clear()
    # The file may have changed while it was parsed.
    if read_bytes(source) == content:
        _parsed[key] = rows
    return rows.select(np.arange(rows.size))


def _has_sheet(source: Any, name: str) -> bool:
    if not isinstance(source, Path) or source.suffix.lower() not in _TABLE_SUFFIXES[3:]:
        return False
    from python_calamine import CalamineWorkbook

    return simplified(name) in map(simplified, CalamineWorkbook.from_path(source).sheet_names)


def _named_files(options: Mapping[str, Any]) -> list[str]:
    return [
        Path(str(o["file"])).stem for o in options.values() if isinstance(o, dict) and "file" in o
    ]


def _table_file(folder: Path, name: str, taken: list[str]) -> Path | None:
    files = [Path(file) for file in sorted(os.listdir(folder)) if not file.startswith((".", "~"))]
    stems = {folder / f: simplified(f.stem) for f in files if f.suffix.lower() in _TABLE_SUFFIXES}
    matches = [path for path, stem in stems.items() if stem == simplified(name)]
    # A misnamed optional table would otherwise be left out without a word.
    spare = {stem: path for path, stem in stems.items() if stem not in map(simplified, taken)}
    for stem in [] if matches else difflib.get_close_matches(simplified(name), spare, 1, 0.85):
        raise InputError(
            f"{spare[stem]} looks like the table '{name}'. Rename it, or under [tables] name its "
            f"file or set {name} = false."
        )
    if len(matches) > 1:
        raise InputError(
            f"both {matches[0]} and {matches[1]} could be the table '{name}'. Remove one, or "
            f"name the file under [tables.{name}]."
        )
    return matches[0] if matches else None
