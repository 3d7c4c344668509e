"""What the built-in parts, and a user's estimator and precoder, are trained on. All of it is in torch."""
