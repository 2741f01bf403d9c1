"""AD Model Builder's files, as `js.admb`."""

from jaxstock.admb.read import (
    read_cor,
    read_dat,
    read_matrix,
    read_par,
    read_psv,
    read_std,
)
from jaxstock.admb.reports import read_rep
from jaxstock.admb.results import write
from jaxstock.admb.template import read_tpl

__all__ = [
    "read_cor",
    "read_dat",
    "read_matrix",
    "read_par",
    "read_psv",
    "read_rep",
    "read_std",
    "read_tpl",
    "write",
]
