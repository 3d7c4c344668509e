"""From a noisy channel to a belief."""
