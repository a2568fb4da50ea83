"""Removal estimators."""
