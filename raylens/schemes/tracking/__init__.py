"""Following users who move: the pipeline frame after frame, with a forecast in place of the channel."""
