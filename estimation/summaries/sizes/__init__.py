"""Size classes, biomass and densities."""

from estimation.summaries.base import Summary
from estimation.summaries.sizes.densities import Densities
from estimation.summaries.sizes.summary import Sizes, SizesOfMarkedFish, SizesOfSelectiveRemoval

SUMMARIES: tuple[type[Summary], ...] = (Sizes, SizesOfMarkedFish, SizesOfSelectiveRemoval, Densities)
