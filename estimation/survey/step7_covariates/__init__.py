"""Step 7: covariates, areas, efforts and dates, placed on the units, occasions or fish that they describe."""
