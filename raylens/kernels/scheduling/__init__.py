"""Choosing whom to serve."""
