"""Step 2: the tables opened, with columns that can be read as numbers, flags, dates or labels."""
