"""A trial's learning curve, and the metric by which checkpoints and trials are chosen."""

SCORE = "validation/sum_rate"

History = list[dict[str, float]]  # one row of metrics for each iteration, from the untrained network's


def best_row(history: History) -> dict[str, float]:
    """The iteration with the best validation score, the earliest of equals. No history holds a NaN."""
    return max(history, key=lambda row: row[SCORE])
