"""What earlier releases offered and the pipeline no longer needs, as adapters over today's code.

Nothing imports this package by name. It is reached through `raylens.aliases`.
"""
