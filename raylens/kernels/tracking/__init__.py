"""Following users from frame to frame."""
