"""Reopening saved results."""

import os
from pathlib import Path
from typing import Literal, overload

from jaxstock.analysis.sampling.posterior import Posterior
from jaxstock.core.errors import InputError
from jaxstock.fitting.fit import Fit
from jaxstock.io.result import Result, saved_kinds

_CLASSES: dict[str, type[Result]] = {"fit": Fit, "posterior": Posterior}


@overload
def load(folder: str | os.PathLike[str], kind: Literal["fit"]) -> Fit: ...
@overload
def load(folder: str | os.PathLike[str], kind: str | None = None) -> Result: ...
def load(folder: str | os.PathLike[str], kind: str | None = None) -> Result:
    """Reopen a folder's fit, its only result, or the result of a `kind` such as "profile".

    Nothing is unpickled, and none of the model's code is run.
    """
    kinds = saved_kinds(Path(folder))
    kind = kind or (kinds[0] if len(kinds) == 1 else "fit")
    if kind not in kinds and not (Path(folder) / f"{kind}.json").is_file():
        holds = f"It holds: {', '.join(kinds)}." if kinds else "Name the folder that --out wrote."
        raise InputError(f"{folder} holds no {kind}.json. {holds}")
    return _CLASSES.get(kind, Result)._read(Path(folder), kind)


def belongs_to(result: Result, fit: Result) -> bool:
    """Whether a diagnostic came from this fit, rather than from one that it has replaced."""
    theirs, ours = result.details.get("fit"), fit.details["identity"]
    return theirs is None or (
        theirs["data"] == ours["data"]
        and abs((theirs["objective"] or 0) - (ours["objective"] or 0)) < 1e-5
        and abs(theirs["checksum"] - ours["checksum"]) < 1e-3
    )
