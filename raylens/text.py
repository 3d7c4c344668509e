"""The one place that turns a user's text file into a string."""

from pathlib import Path

from raylens.errors import InputError

_HOW_TO_SAVE = 'save it as UTF-8, which a spreadsheet calls "CSV UTF-8"'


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


def read_text(path: str | Path, limit: int) -> str:
    """A UTF-8 file of at most `limit` bytes, without a byte-order mark and with lines that end in \\n."""
    path = Path(path).expanduser()
    read_start(path, 0)
    size = path.stat().st_size
    if size > limit:
        raise InputError(f"{path} has {size:,} bytes; the limit for this kind of text file is {limit:,}")
    try:
        text = path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text; {_HOW_TO_SAVE}") from None
    if "\0" in text:
        raise InputError(f"{path} is not UTF-8 text, nor a format that raylens reads; {_HOW_TO_SAVE}")
    return text


def plain_symbols(text: str) -> str:
    """The minus sign and the special spaces of word processors, as their ASCII forms."""
    text = text.replace("\u2212", "-").replace("\u00a0", " ").replace("\u202f", " ")
    return text.replace("\ufeff", "")  # a space of no width, which stays where files were joined
