"""Format numbers and scores for display."""

METRIC_NAMES = {
    "rmse": "RMSE",
    "mae": "MAE",
    "r2": "R²",
    "deviance": "deviance",
    "mape": "MAPE",
    "error_rate": "error rate",
    "brier": "Brier score",
    "log_loss": "log loss",
    "auc": "AUC",
    "cost": "cost",
}


def figure(value: float, digits: int = 4) -> str:
    """Format a number to `digits` significant digits, with an exponent only if it is extreme."""
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def percent(share: float) -> str:
    """Format a share for a sentence, with decimals only where it is near 0% or 100%."""
    distance = min(share, 1 - share) if share < 1 else 0
    decimals = 0 if not distance or distance >= 0.095 else 1 if distance >= 0.001 else 2
    return f"{share:,.{decimals}%}"


def metric_text(metric: str, value: float) -> str:
    """Format a score in the way that suits its metric. NaN is shown as "undefined"."""
    if value != value:
        return "undefined"
    if metric in ("error_rate", "mape"):
        return f"{value:.1%}"
    return figure(value) if metric in ("rmse", "mae", "deviance", "cost") else f"{value:z.3f}"


def in_words(scores: dict[str, float], limit: int | None = None) -> str:
    """List the scores with their names, such as "RMSE 1.200, MAE 0.9000", up to `limit` of them."""
    parts = [f"{METRIC_NAMES[name]} {metric_text(name, value)}" for name, value in scores.items()]
    return ", ".join(parts[:limit])
