"""Single counts expanded by a stored fit."""
