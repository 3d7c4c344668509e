"""The tables of the manual. `benchmarks/figures.py` writes them."""
