"""Step 1: what the analysis document asks of its tables, checked before any is opened."""
