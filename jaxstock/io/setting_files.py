"""Reading the text files that a model's settings name."""

import hashlib
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from jaxstock.compiling.inputs import Inputs
from jaxstock.core.check import Check
from jaxstock.core.errors import InputError
from jaxstock.core.model import Setting
from jaxstock.core.table import Rows
from jaxstock.io.near_names import stray_setting_files
from jaxstock.io.sources import decode, read_bytes

_MOST_NAMED = 5


def folder_of(data: object) -> tuple[Path, ...]:
    """The folder that is, or holds, the data. Frames have none."""
    if not isinstance(data, str | os.PathLike):
        return ()
    return (Path(data) if Path(data).is_dir() else Path(data).parent,)


def with_setting_files(inputs: Inputs, changed: Collection[str]) -> Inputs:
    """The inputs with a table of lines for each such setting that is unread or has `changed`."""
    for name, setting in inputs.model.settings.items():
        unread = name in changed or name not in inputs.tables
        if isinstance(setting, Setting) and setting.file and unread:
            given, hashes, lines = inputs.resolved_settings()[name], dict(inputs.hashes), []
            if name in inputs.tables:
                hashes.pop(Path(inputs.tables[name].source).name, None)
            if path := _found(inputs, name, setting, given):
                content = read_bytes(path)
                hashes[path.name] = hashlib.sha256(content).hexdigest()
                lines = decode(content, path).split("\n")
            columns = {"text": np.array(lines, dtype=str), "name": np.full(len(lines), given)}
            note = Check(name.capitalize(), "pass", f"read from {path}" if path else "no file")
            if given and not path:
                note = _stray_files(inputs, name, setting) or note
            rows = Rows(columns, str(path or ""), np.arange(1, len(lines) + 1), (note,))
            inputs = replace(inputs, tables={**inputs.tables, name: rows}, hashes=hashes)
    return inputs


def _stray_files(inputs: Inputs, name: str, setting: Setting) -> Check | None:
    """They are named and not read, since one may as well belong to another run."""
    strays = stray_setting_files(inputs.folders, setting.file)
    if not strays:
        return None
    message = (
        f"not read: {', '.join(map(str, strays[:_MOST_NAMED]))}. There is no "
        f"{inputs.folders[0] / setting.file}, so the defaults were used. Name the file with the "
        f'setting {name}, or set {name} = "" to use none.'
    )
    return Check(name.capitalize(), "warn", message)


def _found(inputs: Inputs, name: str, setting: Setting, given: str) -> Path | None:
    """The usual file is only looked for among the data, and need not be there."""
    if not given:
        return None
    if given == setting.default:
        files = (file for folder in inputs.folders[:1] for file in sorted(folder.iterdir()))
        return next(
            (file for file in files if file.name.casefold() == setting.file.casefold()), None
        )
    relative = os.path.expanduser(given.replace("\\", "/"))
    places = [folder / relative for folder in inputs.folders or (Path(),)]
    for place in places:
        if os.path.isfile(place):
            return place
    raise InputError(f"setting '{name}': there is no file {places[0]}. Check its name and folder.")
