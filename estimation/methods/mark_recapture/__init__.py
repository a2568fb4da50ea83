"""Closed-population mark-recapture estimators."""
