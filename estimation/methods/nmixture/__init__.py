"""Binomial N-mixture models."""
