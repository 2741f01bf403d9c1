"""From a template's file to its model, through the disk cache."""

import contextlib
import gc
import os
import pickle
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from jaxstock.admb.template import limits
from jaxstock.admb.template.files import Files, as_text, digest_of
from jaxstock.admb.template.model import Recording, as_model
from jaxstock.compiling import bundled, cache
from jaxstock.core.errors import InputError
from jaxstock.core.model import Model


class Loaded(NamedTuple):
    """With the digest of each file that was read."""

    model: Model
    hashes: dict[str, str]
    recording: Recording


def load(path: Path, flags: Sequence[str] = ()) -> Loaded:
    """Its other files are found beside it."""
    files, file = Files(path.parent), as_text(path.name)
    arguments = [as_text(word) for word in (path.stem, *flags)]
    source = bundled.running_source()
    key = cache.key(source, file, arguments, digest_of(files.content(file, limits.SOURCE_BYTES)))
    found = _cached(key, files) if source else None
    if found is None:
        with without_collecting():
            found = _recorded(files, file, arguments)
        if source:
            cache.write(key, pickle.dumps(found))
    recording, digests = found
    hashes = {os.path.basename(name): digest for name, digest in digests.items() if digest}
    return Loaded(as_model(recording, path.stem), hashes, recording)


def data_flags(data: object) -> list[str]:
    """ADMB's flag for a data file other than the template's own."""
    if data is None:
        return []
    if not isinstance(data, str | os.PathLike):
        raise InputError("A template reads its own data. Give the path of a .dat file, or nothing.")
    return ["-ind", os.path.abspath(data)]


def _cached(key: str, files: Files) -> tuple[Recording, dict[str, str]] | None:
    if (content := cache.read(key)) is None:
        return None
    found = pickle.loads(content)
    same = all(digest_of(files.content(name)) == digest for name, digest in found[1].items())
    return found if same else None


def _recorded(files: Files, file: str, arguments: list[str]) -> tuple[Recording, dict[str, str]]:
    from jaxstock.admb.template.parsing.syntax import parse
    from jaxstock.admb.template.program import Program
    from jaxstock.admb.template.recording import record
    from jaxstock.admb.template.reporting import set_by_report

    source = parse(files, file)

    def started(files: Files) -> Program:
        program = Program(source, files, arguments)
        program.start()
        return program

    program = started(files)
    unknown = set_by_report(source, lambda: started(Files(files.folder)))
    return record(program, unknown), files.digests


@contextlib.contextmanager
def without_collecting() -> Iterator[None]:
    """A recording is millions of objects that all stay alive, so searching them is wasted."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()
