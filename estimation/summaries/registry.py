"""The summaries that an analysis can ask for, in the order in which they build on one another."""

from estimation.summaries import population, sizes

SUMMARIES = (*sizes.SUMMARIES, *population.SUMMARIES)
