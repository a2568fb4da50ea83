"""What the sampled units say of other years, and of the units that were not sampled."""

from estimation.summaries.base import Summary

SUMMARIES: tuple[type[Summary], ...] = ()
