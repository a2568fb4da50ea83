"""Size classes and biomass."""

from estimation.summaries.base import Summary

SUMMARIES: tuple[type[Summary], ...] = ()
