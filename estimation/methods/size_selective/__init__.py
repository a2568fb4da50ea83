"""Size-selective removal."""
