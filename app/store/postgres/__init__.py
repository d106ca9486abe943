"""Running and reaching Postgres."""
