"""A file's text, a block of rows at a time."""

import bz2
import contextlib
import gzip
import io
import lzma
import os
import re
import unicodedata
import zipfile
from collections.abc import Generator, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from dame_nx.model.errors import InputError, warn

File = str | os.PathLike[str] | IO[Any]

BLOCK = 2**21  # characters
LONGEST_LINE = 2**24
# A packed file may unpack to this many bytes or to this many times its size, whichever is more.
MOST_UNPACKED, MOST_PACKING = 512_000_000, 100

_NO_TEXT = (
    "This is a workbook, an archive of several files or another binary file: save the table as "
    "CSV, or open it with pandas and use from_pandas."
)


def blocks(file: File, encoding: str | None) -> Generator[bytes, None, None]:
    """The file as UTF-8, in blocks that end with a line and not within quotes."""
    with _open(file, encoding) as stream:
        line, doubted = 1, encoding is None and "utf" not in stream.encoding.lower()
        while block := stream.read(BLOCK):
            parts, quotes, room = [block], block.count('"') if '"' in block else 0, LONGEST_LINE
            while (len(parts) == 1 or (quotes % 2 and room > 0)) and parts[-1]:
                parts.append(stream.readline(LONGEST_LINE))
                quotes, room = quotes + parts[-1].count('"'), room - len(parts[-1])
            block = unicodedata.normalize("NFC", "".join(parts))
            if len(parts[-1]) == LONGEST_LINE:
                raise InputError(
                    f"Line {line + block.count(chr(10))} is longer than the limit of "
                    f"{LONGEST_LINE:,} characters: give a text file with a line for each row."
                )
            for invisible in "\0\ufeff\u200b":
                block = block.replace(invisible, "") if invisible in block else block
            try:
                data = (block if block.endswith("\n") else block + "\n").encode()
            except UnicodeEncodeError as error:  # at a byte that could not be decoded
                raise InputError(
                    f"{_around(block, error.start, line)} is not valid {stream.encoding}: pass the "
                    "file's encoding=, such as 'cp1252' (Western) or 'cp1250', or save it as UTF-8."
                ) from None
            if doubted and (letter := re.search(r"[^\0-\x7f]", block)):
                doubted = False
                warn(
                    f"{_around(block, letter.start(), line)} is not UTF-8, and was read as "
                    f"{stream.encoding}. Pass encoding= to confirm or correct that."
                )
            yield data
            line += count(data, "\n")


def count(data: bytes, character: str) -> int:
    """As `bytes.count` of one ASCII character, several times as fast."""
    return int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord(character)))


def _around(block: str, at: int, line: int) -> str:
    near = block[max(at - 30, 0) : at].rpartition("\n")[2] + block[at : at + 30].partition("\n")[0]
    return f"Line {line + block.count(chr(10), 0, at)} ({near.encode(errors='replace').decode()!r})"


@contextlib.contextmanager
def _open(file: File, encoding: str | None) -> Iterator[io.TextIOWrapper]:
    import chardet

    try:
        data: Any
        if isinstance(file, str | os.PathLike):
            path = Path(file).expanduser()
            data = path.open("rb") if path.is_file() else path.read_bytes()  # a pipe cannot rewind
        elif not hasattr(file, "read"):
            raise InputError(
                f"Expected a path or an open file, not {type(file).__name__}. "
                "For a DataFrame, use from_pandas."
            )
        elif isinstance(data := file.read(), str):
            data, encoding = data.encode(), "utf-8"
        with io.BytesIO(data) if isinstance(data, bytes) else data as raw:
            binary = _unpacked(raw)
            start = binary.read(200_000) + binary.readline(1000)
            if start.startswith((b"\xd0\xcf\x11\xe0", b"PAR1")) or start[257:262] == b"ustar":
                raise InputError(_NO_TEXT)
            guess = str(chardet.detect(start, max_bytes=len(start) + 1)["encoding"]).lower()
            if encoding and guess not in ("utf-8-sig", "utf-16", "utf-32"):  # a mark knows best
                guess = encoding
            elif not guess.startswith("utf-") or guess == "utf-7":
                # Among the other code pages, a few names give no more than a guess.
                guess = "cp1252" if guess in ("windows-1252", "iso-8859-1") else "utf-8"
            binary.seek(0)
            try:
                stream = io.TextIOWrapper(binary, guess, "surrogateescape")
            except (LookupError, ValueError):
                raise InputError(f"encoding={guess!r} is not known: try 'cp1252'.") from None
            with stream:
                yield stream
    except UnicodeError as error:
        raise InputError(
            f"The file is damaged or in another encoding ({error}): pass its path and encoding=."
        ) from None


def _unpacked(raw: IO[bytes]) -> Any:
    """The file's bytes, from the start. A packed file is first checked for damage and for size.

    pandas would unpack a zip file whole, whatever its size.
    """
    start, most = raw.read(6), max(MOST_UNPACKED, MOST_PACKING * raw.seek(0, os.SEEK_END))
    raw.seek(0)
    for opener in (_OPENERS[mark] for mark in _OPENERS if start.startswith(mark)):
        try:
            raw = opener(raw)
            while raw.tell() <= most and raw.read(BLOCK):
                pass
        except InputError:
            raise
        except Exception as error:  # each format has its own kinds
            raise InputError(f"The packed file is damaged ({error}): copy it again.") from None
        if raw.tell() > most:
            raise InputError(
                f"The file unpacks to more than the limit of {MOST_UNPACKED // 10**6} MB, and to "
                f"more than {MOST_PACKING} times its size. If you trust it, unpack it first."
            )
        raw.seek(0)
    return raw


def _unzip(raw: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(raw)
    names = [name for name in archive.namelist() if not re.search("^__MACOSX/|/$", name)]
    if len(names) != 1:
        raise InputError(_NO_TEXT)
    return archive.open(names[0])


_OPENERS: Any = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open, b"PK\3": _unzip}
