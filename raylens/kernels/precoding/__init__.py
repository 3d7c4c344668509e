"""Precoding over the chosen beams."""
