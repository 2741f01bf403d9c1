"""Finding each of a model's tables in a folder, a workbook or a dict.

Each file is read once. Its bytes go to the parser, and give the hash that a fit records.
"""

import copy
import difflib
import functools
import hashlib
import itertools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxstock.core.errors import InputError, unknown
from jaxstock.core.model import Model
from jaxstock.core.settings import check_keys
from jaxstock.core.table import Rows, Table
from jaxstock.io import near_names, workbooks
from jaxstock.io.headers import simplified
from jaxstock.io.lowestoft import HEAD_BYTES, is_lowestoft
from jaxstock.io.sources import File
from jaxstock.io.tables import no_rows, parse_table

_TABLE_KEYS = {"file": str, "sheet": str, "decimal": str, "encoding": str, "columns": dict}
_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")
_MOST_REMEMBERED_BYTES = 1_000_000
_parsed: dict[tuple[File, str], Rows] = {}


def read_tables(
    model: Model, source: Any, options: Mapping[str, Any], kept: Mapping[str, Any] | None = None
) -> tuple[dict[str, Any], dict[str, str]]:
    """A model's tables from a folder, a file, a frame or a dict of those, and each file's hash.

    A table that the source does not give is taken from those `kept` from an earlier reading.
    """
    if isinstance(source, str | os.PathLike):
        source = Path(source)
        if not os.path.exists(source):
            raise InputError(f"data: there is no file or folder {source}. Check the path.")
    elif not model.tables:
        return _data_as_given(source), {}
    is_folder = isinstance(source, Path) and source.is_dir()
    declared: dict[str, Any] = dict(model.tables)
    if not declared:
        files = sorted(source.iterdir()) if is_folder else []
        names = [file.stem for file in files if file.suffix.lower() in (".csv", ".tsv")]
        declared = dict.fromkeys(names if is_folder else ["data"])
    opened = functools.cache(File.at)
    tables, hashes = {}, {}
    for name, found in _sources(declared, source, options, opened).items():
        table, given = declared[name], options.get(name) or {}
        if found is None:
            tables[name] = kept[name] if kept else _absent(name, table, source, given)
            continue
        reading = {key: value for key, value in given.items() if key != "file"}
        if isinstance(found, str | os.PathLike):
            file = opened(Path(found))
            tables[name] = _remembered(file, table, name, reading)
            hashes[file.path.name] = hashlib.sha256(file.content).hexdigest()
        else:
            tables[name] = parse_table(found, table, name, reading)
    return tables if model.tables or is_folder else dict(tables["data"]), hashes


def _data_as_given(source: Any) -> dict[str, Any]:
    if not (source is None or isinstance(source, Mapping) or hasattr(source, "columns")):
        raise InputError("The data must be a dict, a pandas frame or a path.")
    return {} if source is None else {key: copy.deepcopy(source[key]) for key in source}


def _sources(
    declared: Mapping[str, Any],
    source: Any,
    options: Mapping[str, Any],
    opened: Callable[[Path], File],
) -> dict[str, Any]:
    """Each table's path, frame or columns, or None."""
    by_name = isinstance(source, Mapping) and not any(
        key not in declared and key in next(iter(declared.values())).columns for key in source
    )
    for name in [*options, *(source if by_name else ())]:
        if name not in declared:
            raise unknown("table", name, declared)
    is_folder = isinstance(source, Path) and source.is_dir()
    stems = _table_files(source) if is_folder else {}
    found: dict[str, Any] = dict.fromkeys(declared)
    for position, name in enumerate(declared):
        if (given := options.get(name, {})) is False:
            continue
        check_keys(given, _TABLE_KEYS, f"tables.{name}.")
        if "file" in given:
            found[name] = _folder_of(source) / given["file"].replace("\\", "/")
        elif by_name:
            found[name] = source.get(name)
        elif is_folder:
            found[name] = _table_file(source, stems, name, [*declared, *_named_files(options)])
            if declared[name] and declared[name].lowestoft:
                found[name] = _or_lowestoft(found[name], source, name, declared[name])
        elif position == 0 or "sheet" in given or _has_sheet(source, name, opened):
            found[name] = source
    if is_folder:
        absent = [name for name in declared if not found[name] and options.get(name) is not False]
        used = {os.path.realpath(path) for path in found.values() if path}
        files = near_names.files_in(source) if absent else []
        spare = [file for file in files if os.path.realpath(file) not in used]
        for name, file in itertools.product(absent, spare):
            if _is_meant_as(file, name, declared[name]):
                raise _misnamed(file, name)
    return found


def _is_meant_as(file: Path, name: str, table: Table | None) -> bool:
    if near_names.is_renamed(file, name):
        return True
    if not (table and table.lowestoft and near_names.mentions(file, table.lowestoft)):
        return False
    if file.name.casefold().startswith(table.lowestoft.casefold()):
        return True
    # Two letters say little: lf.txt may well hold length frequencies.
    try:
        with open(file, "rb") as stream:
            return is_lowestoft(File(file, stream.read(HEAD_BYTES)), table)
    except OSError:
        return False


def _misnamed(file: Path, name: str) -> InputError:
    return InputError(
        f"{file} looks like the table '{name}'. Rename it, or under [tables] name its file or set "
        f"{name} = false."
    )


def _or_lowestoft(found: Path | None, folder: Path, name: str, table: Table) -> Path | None:
    wanted = table.lowestoft.casefold()
    for file in (file for file in sorted(os.listdir(folder)) if file.casefold() == wanted):
        if found:
            raise InputError(
                f"both {found} and {folder / file} could be the table '{name}'. Remove one, or "
                f"name the file under [tables.{name}]."
            )
        found = folder / file
    return found


def _folder_of(source: Any) -> Path:
    if not isinstance(source, Path):
        return Path()
    return source if source.is_dir() else source.parent


def _absent(name: str, table: Table | None, source: Any, given: Mapping[str, Any]) -> Rows:
    if table and table.optional and not given:
        return no_rows(name, table)
    needed = [k for k, column in table.columns.items() if column.default is None] if table else []
    other = f"or the Lowestoft file {table.lowestoft}, " if table and table.lowestoft else ""
    raise InputError(
        f"the table '{name}' is missing. Add {_folder_of(source) / name}.csv with the columns "
        f"{', '.join(needed)}, {other}or name its file under [tables.{name}]."
    )


def _remembered(file: File, table: Table | None, name: str, options: dict[str, Any]) -> Rows:
    """Parsing is a fifth of a repeated fit, so a small file is parsed once for each content."""
    if file.path.suffix.lower() == ".dat" and table is None:
        raise InputError(
            f"{file.path} is free-form, not a table. Read it with js.admb.read_dat in the model "
            "file."
        )
    # No key can cover a function of the user's, or the files beside a Lowestoft one.
    unkeyed = table and (table.headers or is_lowestoft(file, table))
    if len(file.content) > _MOST_REMEMBERED_BYTES or unkeyed:
        return parse_table(file, table, name, options)
    key = (file, repr((table, name, options)))
    if (rows := _parsed.get(key)) is None:
        if len(_parsed) >= 64:
            _parsed.clear()
        rows = _parsed[key] = parse_table(file, table, name, options)
    return copy.deepcopy(rows)


def _has_sheet(source: Any, name: str, opened: Callable[[Path], File]) -> bool:
    if not isinstance(source, Path) or not workbooks.is_workbook(opened(source).content):
        return False
    titles = workbooks.sheet_names(opened(source).content, source)
    return simplified(name) in map(simplified, titles)


def _named_files(options: Mapping[str, Any]) -> list[str]:
    return [
        Path(str(o["file"])).stem for o in options.values() if isinstance(o, dict) and "file" in o
    ]


def _table_files(folder: Path) -> dict[str, str]:
    """The files that may be tables, each with its simplified stem."""
    try:
        files = sorted(file for file in os.listdir(folder) if not file.startswith((".", "~")))
    except OSError as error:
        raise InputError(f"{folder} cannot be read: {error.strerror}.") from error
    parts = zip(files, map(os.path.splitext, files), strict=True)
    return {file: simplified(stem) for file, (stem, end) in parts if end.lower() in _TABLE_SUFFIXES}


def _table_file(folder: Path, stems: dict[str, str], name: str, taken: list[str]) -> Path | None:
    matches = [folder / file for file, stem in stems.items() if stem == simplified(name)]
    # A misnamed optional table would otherwise be left out without a word.
    others = set(map(simplified, taken))
    spare = {stem: folder / file for file, stem in stems.items() if stem not in others}
    for stem in [] if matches else difflib.get_close_matches(simplified(name), spare, 1, 0.85):
        raise _misnamed(spare[stem], name)
    if len(matches) > 1:
        raise InputError(
            f"both {matches[0]} and {matches[1]} could be the table '{name}'. Remove one, or "
            f"name the file under [tables.{name}]."
        )
    return matches[0] if matches else None
