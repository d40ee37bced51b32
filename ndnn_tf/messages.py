"""Helpers for printing and for the wording of error messages."""

import difflib
import reprlib
import sys
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from ndnn_tf.errors import ProblemError

_SHORT = reprlib.Repr()
_SHORT.maxstring = _SHORT.maxother = 80


def say(text: str) -> None:
    """Print a line at once. A letter that the output's encoding lacks, as on Windows, is escaped."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), flush=True)


def shown(value: object) -> str:
    """The value's `repr`, cut short if it is long, for use in a message."""
    return _SHORT.repr(value)


def unknown(kind: str, word: object, known: Iterable[str]) -> ProblemError:
    """The error for a misspelt word. It names the nearest right one."""
    choices = list(dict.fromkeys(known))
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(str(word)[:80].lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return ProblemError(f"unknown {kind} {shown(word)}.{hint} Choose from: {', '.join(choices)}.")


def known_as(kind: str, key: Any, known: Sequence[str]) -> str:
    """The one of the `known` names that the key spells, in any letter case."""
    matches = [key] if key in known else [name for name in known if name.lower() == str(key).lower()]
    if len(matches) != 1:
        raise unknown(kind, key, known)
    return matches[0]


def keyed(data: object, required: Collection[str], optional: Collection[str] = ()) -> dict[str, Any]:
    """The mapping with its keys checked and respelt as listed, whatever their letter case."""
    if not isinstance(data, Mapping):
        raise ProblemError(f"expected a table of keys and values, got {shown(data)}.")
    known = [*required, *optional]
    table = {}
    for key, value in data.items():
        if (name := known_as("key", key, known)) in table:
            raise ProblemError(f"{name!r} is given twice; drop one.")
        table[name] = value
    for key in required:
        if key not in table:
            raise ProblemError(f"{key!r} is missing; add it.")
    return table


@contextmanager
def within(place: object) -> Iterator[None]:
    """Put the place in front of the message of any ProblemError raised inside."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(f"{place}: {error}") from error.__cause__
