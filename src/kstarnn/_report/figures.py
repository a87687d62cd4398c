"""Numbers as a reader wants them."""

METRIC_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "r2": "R²",
    "error_rate": "error rate",
    "brier": "Brier score",
    "log_loss": "log loss",
    "auc": "AUC",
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
    return figure(value) if metric in ("rmse", "mae") else f"{value:z.3f}"


def in_words(found: dict[str, float], most: int | None = None) -> str:
    parts = [f"{METRIC_NAMES[name]} {metric_text(name, value)}" for name, value in found.items()]
    return ", ".join(parts[:most])
