"""The lens, the problem, the rates, and a symbol-level simulator that checks them."""
