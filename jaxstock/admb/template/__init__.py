"""Running an AD Model Builder template: parsed, interpreted, and recorded as a model."""

import os
from collections.abc import Sequence
from pathlib import Path

from jaxstock.core.model import Model


def read_tpl(path: str | os.PathLike[str], flags: str | Sequence[str] = ()) -> Model:
    """A template, with the data and starts beside it, as a model that needs no further data.

    `flags` are as on ADMB's command line, such as "-ind other.dat -retro 2".
    """
    from jaxstock.admb.template.loading import load

    return load(Path(path), flags.split() if isinstance(flags, str) else flags).model
