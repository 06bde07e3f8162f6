"""The sizes beyond which work is refused, before any memory is taken for it."""

from cokrige.errors import InputError

MOST_VARIABLES = 50
MOST_OBSERVATIONS = 2_000_000
MOST_DENSE = 10_000
MOST_NEIGHBOURS = 2_000
MOST_LEVELS = 200
MOST_BLOCK_POINTS = 1_000
MOST_SEARCHES = 10_000
MOST_FIT_BYTES = 2**31
MOST_RESULTS = 50_000_000
"""Sites × variables in a prediction, and sites × variables × draws in a simulation."""


def check_limit(count: int, limit: int, what: str, advice: str = "") -> None:
    """Refuse a count above its limit."""
    if count > limit:
        raise InputError(f"The limit is {limit:,} {what}, and this is {count:,}. {advice}".strip())


def check_count(name: str, value: object, least: int = 1) -> int:
    """Return an option that must be a whole number, or refuse it."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value.__index__() < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value.__index__())
