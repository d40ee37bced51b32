"""Reading a text file, however it was saved."""

import os
from pathlib import Path

import chardet

from ndnn_tf.errors import ProblemError

# Among all code pages, a few letters beside many digits are too little to choose by. Those left out agree
# with these on ASCII, so they may garble a title or a name but never a number.
_ENCODINGS = (
    "ascii",
    "utf-8",
    "utf-8-sig",
    "utf-16",
    "utf-16-le",
    "utf-16-be",
    "utf-32",
    "cp1252",
    "latin-1",
)
_END_OF_FILE = b"\x1a"  # As DOS programs and some loggers write it.


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The file's text, with plain spaces and newlines."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"the file cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(content) > max_bytes:
        raise ProblemError(f"the file is larger than the limit of {max_bytes / 1e6:g} MB.")
    content = content.rstrip(_END_OF_FILE)
    encoding = chardet.detect(content, max_bytes=max_bytes, include_encodings=_ENCODINGS)["encoding"]
    if encoding is None or "\0" in (text := content.decode(encoding, "replace")):
        raise ProblemError("this is not a text file; save it as plain text in UTF-8.")
    text = text.lstrip("\ufeff").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")
