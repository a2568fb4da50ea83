"""Step 8: the parts assembled as one survey, which is then split into the groups of `by`."""
