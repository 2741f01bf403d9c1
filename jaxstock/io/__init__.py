"""Tables, run files and result folders."""

from jaxstock.io.notes import input_checks

__all__ = ["input_checks"]
