"""Multinomial N-mixture models."""
