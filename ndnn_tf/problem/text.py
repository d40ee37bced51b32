"""Reading a text file, however it was saved."""

import math
import os
from pathlib import Path

import charset_normalizer

from ndnn_tf.errors import ProblemError

# Among all code pages, a few letters beside many digits are too little to choose by. Those left out agree
# with these on ASCII, so they may garble a title or a name but never a number.
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "latin_1"]


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The file's text, with plain spaces and newlines."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"the file cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(content) > max_bytes:
        raise ProblemError(f"the file is larger than the limit of {max_bytes / 1e6:g} MB.")
    # No threshold, as a table of numbers need not look like prose.
    match = charset_normalizer.from_bytes(content, cp_isolation=_ENCODINGS, threshold=math.inf).best()
    if match is None or "\0" in (text := str(match)):
        raise ProblemError("this is not a text file; save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")
