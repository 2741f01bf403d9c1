"""Stock area and a fishing-rate index from logbooks (Hannah 1997). See docs/advice.md."""

from jaxstock.models.stock_area.index import stock_area

__all__ = ["stock_area"]
