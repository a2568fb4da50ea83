"""The summaries that an analysis can ask for, in the order in which they build on one another."""

from estimation.summaries import beyond, sizes

SUMMARIES = (*sizes.SUMMARIES, *beyond.SUMMARIES)
