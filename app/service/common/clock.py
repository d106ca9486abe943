"""Today's date, which is that of UTC."""

from datetime import UTC, date, datetime, timedelta

from app.core.errors import Invalid


def today() -> date:
    return datetime.now(UTC).date()


def require_past(through: date | None) -> None:
    """Refuse a `through` after tomorrow. Tomorrow is allowed, because it has already begun east of UTC."""
    if through and through > today() + timedelta(days=1):
        raise Invalid("invalid_request", f"through: {through} lies in the future, so its ratings cannot be complete")
