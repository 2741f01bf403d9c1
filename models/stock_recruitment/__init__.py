"""Stock-recruitment curves with a covariate (Martell 2002, chapter 3).

See docs/models/stock-recruitment.md.
"""

from jaxstock.models.stock_recruitment.assembly import model
from jaxstock.models.stock_recruitment.covariates import covariate_tests, from_length_fit

__all__ = ["covariate_tests", "from_length_fit", "model"]
