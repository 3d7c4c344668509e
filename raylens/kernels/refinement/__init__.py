"""Improving a finished design."""
