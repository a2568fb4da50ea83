"""Step 4: which units there are, and which rows belong to each."""
