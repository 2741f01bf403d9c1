"""Harvest control rules on a synthesis fit (Martell et al. 2000). See docs/advice.md."""

from jaxstock.models.harvest.advice import harvest
from jaxstock.models.harvest.rules import Rule

__all__ = ["Rule", "harvest"]
