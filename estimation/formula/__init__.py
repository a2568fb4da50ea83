"""Formula text to design matrices, with the scaling and levels that prediction needs."""
