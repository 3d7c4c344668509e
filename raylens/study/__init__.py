"""A study from its config to a finished folder: the plan, Tune, checkpoints and W&B."""
