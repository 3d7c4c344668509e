"""The stage `probe`: Gaussian beliefs from a few rows, and the choice of the next ones."""
