"""From the sampled units to the population: how it changes over the years, and how large it is in the whole stream."""

from estimation.summaries.base import Summary
from estimation.summaries.population.scale_up.summary import ScaleUp
from estimation.summaries.population.trend.summary import Trend

SUMMARIES: tuple[type[Summary], ...] = (Trend, ScaleUp)
