"""Counts calibrated against capture data."""
