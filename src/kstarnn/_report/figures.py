"""Numbers as a reader wants them."""

METRIC_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "r2": "R²",
    "error_rate": "error rate",
    "brier": "Brier score",
}


def figure(value: float, digits: int = 4) -> str:
    """Show a few significant digits, without an exponent at everyday sizes."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def metric_text(metric: str, value: float) -> str:
    if value != value:
        return "undefined"
    if metric == "error_rate":
        return f"{value:.1%}"
    return f"{value:.3f}" if metric in ("r2", "brier") else figure(value)


def in_words(found: dict[str, float], most: int | None = None) -> str:
    parts = [f"{METRIC_NAMES[name]} {metric_text(name, value)}" for name, value in found.items()]
    return ", ".join(parts[:most])


def score_table(scores: dict[str, dict[str, float]]) -> tuple[list[str], list[list[str]]]:
    rows = [[name, *map(metric_text, row, row.values())] for name, row in scores.items()]
    return ["model", *(METRIC_NAMES[metric] for metric in next(iter(scores.values())))], rows
