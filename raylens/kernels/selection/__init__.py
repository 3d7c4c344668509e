"""Choosing beams."""
