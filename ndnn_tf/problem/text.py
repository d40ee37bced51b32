"""Reading a text file, however it was saved."""

import codecs
import os
from pathlib import Path

import charset_normalizer

from ndnn_tf.errors import ProblemError

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = "this is not a text file; save it as plain text in UTF-8."


def read_text(path: str | os.PathLike[str], max_bytes: int) -> str:
    """The file's text, with plain spaces and newlines."""
    try:
        with Path(path).open("rb") as file:
            content = file.read(max_bytes + 1)
    except (OSError, ValueError) as error:
        raise ProblemError(f"the file cannot be read ({getattr(error, 'strerror', error)}).") from None
    if len(content) > max_bytes:
        raise ProblemError(f"the file is larger than the limit of {max_bytes / 1e6:g} MB.")
    text = _decode(content)
    if "\0" in text:
        raise ProblemError(_NOT_TEXT)
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\xa0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _decode(content: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and b"\0" in content:
        # UTF-16 without a mark: the zero half of each ASCII character shows the byte order.
        encoding = "utf-16-be" if content[::2].count(0) > content[1::2].count(0) else "utf-16-le"
    try:
        return content.decode(encoding)
    except UnicodeDecodeError:
        # Code pages agree on ASCII, so a wrong guess can garble a title or a name but never a number.
        guess = charset_normalizer.from_bytes(content).best()
    if guess is None or encoding != "utf-8":
        raise ProblemError(_NOT_TEXT)
    return str(guess)
