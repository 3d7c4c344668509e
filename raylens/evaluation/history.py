"""A trial's learning curve, and the metric by which checkpoints and trials are chosen."""

SCORE = "validation/sum_rate"
OBJECTIVE = "validation/objective"  # in its place, where a trial has another objective

History = list[dict[str, float]]  # one row of metrics for each iteration, from the untrained network's


def score_of(row: dict[str, float]) -> float:
    return row.get(OBJECTIVE, row[SCORE])


def best_row(history: History) -> dict[str, float]:
    """The iteration with the best validation score, the earliest of equals. No history holds a NaN."""
    return max(history, key=score_of)
