"""Trends over the years, fitted as a second stage to the estimates of any method."""
