"""Random intercepts. `terms` serves both kinds of inference; the rest integrates them out for maximum likelihood."""
