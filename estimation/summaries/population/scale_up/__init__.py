"""Scaling the sampled units up to the stream or basin that they were drawn from."""
