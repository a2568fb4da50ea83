"""Leslie's and DeLury's depletion regressions."""
