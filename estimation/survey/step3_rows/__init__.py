"""Step 3: each row given its keys, and the rows that `where` asks for kept."""
