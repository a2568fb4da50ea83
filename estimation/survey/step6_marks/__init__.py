"""Step 6: the catch fish by fish, with the recaptures and the marks at large."""
