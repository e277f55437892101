"""The error for a user's mistake, and small checks that raise it."""

import difflib
import math
import numbers
from collections.abc import Iterable, Sequence


class InputError(ValueError):
    """The data or options cannot be used. The message names the cause and the cure.

    It is a kind of `ValueError`.

    Examples
    --------
    >>> import delayspec
    >>> try:
    ...     delayspec.open_result("missing.nc")
    ... except delayspec.InputError as error:
    ...     print(error)
    There is no file missing.nc.
    """


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if a known word is close to `word`, and else an empty text."""
    close = difflib.get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def listing(items: Sequence[object], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return the choice that `value` spells, in any letter case."""
    word = value.strip().lower().replace("_", "-") if isinstance(value, str) else ""
    if word not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; got {value!r}.")
    return word


def check_integer(name: str, value: object, low: int, high: int) -> int:
    if isinstance(value, str) and value.strip().isdecimal():
        value = int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        whole = int(value)
        if low <= whole <= high:
            return whole
    raise InputError(f"{name} must be a whole number from {low} to {high}; got {value!r}.")


def check_number(name: str, value: object) -> float:
    """Return the finite number that `value` is, or that its text spells."""
    try:
        number = float(value) if isinstance(value, str | numbers.Real) else math.nan
    except ValueError:
        number = math.nan
    if isinstance(value, bool) or not math.isfinite(number):
        raise InputError(f"{name} must be a finite number; got {value!r}.")
    return number


def check_positive(name: str, value: object) -> float:
    number = check_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive; got {value!r}.")
    return number
