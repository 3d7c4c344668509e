"""The one place that turns a user's text file into a string."""

import codecs
from pathlib import Path

from raylens.errors import InputError

# UTF-32 comes first because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_start(path: Path, count: int) -> bytes:
    """The first `count` bytes of a regular file, or an error that says why there are none."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is not a regular file; save its content to one")
        with path.open("rb") as file:
            return file.read(count)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist (looked for {path.absolute()})") from None
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}") from None


def read_text(path: str | Path, limit: int, *, any_code_page: bool = False) -> str:
    """A file of at most `limit` bytes, without its byte-order mark and with lines that end in \\n.

    UTF-8, UTF-16 and UTF-32 are recognised. A legacy code page cannot be, so it is an error unless the
    caller needs only the ASCII characters and says so with `any_code_page`.
    """
    path = Path(path).expanduser()
    encoding = _encoding(read_start(path, 4096))
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path} has {size:,} bytes; the limit for this kind of text file is {limit:,}")
    raw = read_start(path, size)
    try:
        text = raw.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is truncated or damaged {encoding.upper()}; save it again") from None
        if not any_code_page:
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}, line {line}: the text is not UTF-8; save the file as UTF-8") from None
        text = raw.decode("cp1252", errors="replace")
    text = text.removesuffix("\x1a")  # the end-of-file mark of DOS tools
    if "\0" in text:
        raise InputError(f"{path} is neither text nor a format that raylens reads")
    return text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def is_wide_text(start: bytes) -> bool:
    """Whether a file's first bytes are UTF-16 or UTF-32, in which zero bytes are no sign of a binary file."""
    return not _encoding(start).startswith("utf-8")


def plain_symbols(text: str) -> str:
    """The minus sign and no-break spaces of word processors, as their ASCII forms."""
    return text.replace("\u2212", "-").replace("\u00a0", " ").replace("\u202f", " ")


def _encoding(start: bytes) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # UTF-16 without a mark: the text is mostly ASCII, so every other byte is zero.
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > 0.4 * len(start) and min(even, odd) < 0.05 * len(start):
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"
