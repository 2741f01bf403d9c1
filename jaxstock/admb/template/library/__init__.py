"""The part of ADMB's library, and of C++'s, that a template may call."""

from jaxstock.admb.template.library import (  # noqa: F401  Each registers its functions.
    algebra,
    curves,
    densities,
    elementary,
    guarded,
    random,
    runtime,
    shapes,
    splines,
    text,
)
from jaxstock.admb.template.library.registry import LIBRARY

__all__ = ["LIBRARY"]
