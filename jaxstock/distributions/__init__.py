"""Densities that also simulate, and the marks that tell jaxstock what a model observes."""

from jaxstock.distributions.compositions import DirichletMultinomial, LogisticNormal, Multinomial
from jaxstock.distributions.continuous import Gamma, LogNormal, Normal, StudentT
from jaxstock.distributions.correlated import AR1, MultivariateNormal, Separable
from jaxstock.distributions.counts import Binomial, NegativeBinomial, Poisson
from jaxstock.distributions.field import MarkovField
from jaxstock.distributions.marks import observe, process
from jaxstock.distributions.tweedie import Tweedie

__all__ = [
    "AR1", "Binomial", "DirichletMultinomial", "Gamma", "LogNormal", "LogisticNormal",
    "MarkovField", "Multinomial", "MultivariateNormal", "NegativeBinomial", "Normal", "Poisson",
    "Separable", "StudentT", "Tweedie", "observe", "process",
]  # fmt: skip
