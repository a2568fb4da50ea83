"""What every model shares: fitting, ranking, intervals, the bootstrap and the sampler."""
