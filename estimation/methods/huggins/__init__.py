"""Huggins's conditional likelihood for tagged fish."""
