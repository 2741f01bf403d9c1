"""Noticing a file that was meant as an optional input, but is not named or placed as one."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from jaxstock.io.headers import simplified

# Windows hides a file's ending, so an editor or a spreadsheet adds its own unseen.
_ENDINGS = ("csv", "tsv", "txt", "text", "dat", "prn", "xlsx", "xlsm", "xls", "ods")
_SETTING_ENDINGS = ("cfg", "conf", "config")
_COPY_MARK = re.compile(r" ?\(\d+\)|[ -]+copy( \d+)?\b|^copy of ", re.I)
_SETTING_FOLDER = re.compile(r"conf(ig(uration)?)?s?|cfg|settings", re.I)


def files_in(folder: Path) -> list[Path]:
    """Hidden files are left out, and a folder that cannot be listed has none."""
    return [path for path in _entries(folder) if os.path.isfile(path)]


def is_renamed(file: Path, usual: str) -> bool:
    """Whether a name is the usual one, but for its endings or the mark of a copy."""
    endings = (*_ENDINGS, *_SETTING_ENDINGS, _ending(usual))
    return _bare(file.name, endings) == _bare(usual, endings)


def mentions(file: Path, usual: str) -> bool:
    """Whether a name has the usual one among its words, as cod_pm.txt has pm.dat."""
    words = re.findall(r"[^\W\d_]+", file.name.casefold())
    return Path(usual).stem.casefold() in words and _ending(file.name) in ("", *_ENDINGS)


def stray_setting_files(folders: Sequence[Path], usual: str) -> list[Path]:
    """Files that may be meant as the `usual` one. The first of the `folders` is the data's."""
    # On stockassessment.org, conf lies beside data.
    around = [*folders, *(Path(os.path.abspath(folder)).parent for folder in folders[:1])]
    inner = [p for f in around for p in _entries(f) if _SETTING_FOLDER.fullmatch(p.name)]
    found = [
        file
        for folder in (*folders, *inner)
        for file in files_in(folder)
        if _is_setting_file(file, usual)
    ]
    found += [
        file
        for folder in around[len(folders) :]
        for file in files_in(folder)
        if file.name.casefold() == usual.casefold()
    ]
    return list({os.path.realpath(file): file for file in reversed(found)}.values())[::-1]


def _is_setting_file(file: Path, usual: str) -> bool:
    ending = _ending(usual)
    # Few other files end as a configuration does, but for that of a Python package.
    telling = ending in _SETTING_ENDINGS and file.name != "setup.cfg"
    if telling and file.name.casefold().removesuffix(".txt").endswith(f".{ending}"):
        return True
    is_table = _ending(file.name) not in ("", "txt", ending, *_SETTING_ENDINGS)
    return is_renamed(file, usual) and (not is_table or f".{ending}." in file.name.casefold())


def _entries(folder: Path) -> list[Path]:
    try:
        return [folder / name for name in sorted(os.listdir(folder)) if name[0] not in ".~"]
    except OSError:
        return []


def _ending(name: str) -> str:
    return os.path.splitext(name)[1][1:].strip().casefold()


def _bare(name: str, endings: Sequence[str]) -> str:
    name = _COPY_MARK.sub("", name)
    while _ending(name) and _ending(name) in endings:
        name = os.path.splitext(name)[0]
    return simplified(name)
