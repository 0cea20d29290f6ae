"""A file's bytes, refused early where the table that they hold could not fit in memory."""

import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..data.memory import require_memory
from ..errors import InputError

_CHUNK, _SAMPLE = 2**24, 2**18
_WORK = "reading this file"
_TEXT_COPIES, _BYTES_PER_CELL, _BYTES_PER_LINE = 3, 16, 400
_MOST_LAYERS = 4  # of gzip within gzip
WAY_ROUND = "Split the file, or store it as a sparse .h5ad if most of it is zeros."


def require_cells(count: float) -> None:
    require_memory(2 * count, f"reading {count:,.0f} cells", WAY_ROUND)


def read_bytes(path: Path) -> bytes:
    """The content, without gzip."""
    return b"".join(_chunks(path, whole=True))


def check_size(path: Path) -> None:
    """For text that another library goes on to parse, and that keeps nothing for a line but its cells."""
    if path.is_file():
        next(_chunks(path, whole=False), None)


def _chunks(path: Path, whole: bool) -> Iterator[bytes]:
    """The need of the whole is foretold from the parts that have been unpacked."""
    bytes_per_line = _BYTES_PER_LINE * whole
    try:
        with path.open("rb") as raw:
            size, held, needed = path.stat().st_size, 0, 0
            file: Any = raw
            for _ in range(_MOST_LAYERS):
                file = gzip.GzipFile(fileobj=file, mode="rb") if file.peek(2)[:2] == b"\x1f\x8b" else file
            if file is raw and size > _CHUNK:  # its size is known, so it need not be read in parts
                require_memory(_memory_for(raw.read(_SAMPLE), bytes_per_line) * size / _SAMPLE / 8, _WORK, WAY_ROUND)
                yield from [path.read_bytes()] if whole else []
                return
            while chunk := file.read(_CHUNK):
                if len(chunk) == _CHUNK:
                    held, needed = (
                        held + _CHUNK,
                        needed + _memory_for(chunk[:_SAMPLE], bytes_per_line) * _CHUNK // _SAMPLE,
                    )
                    in_all = needed * size / raw.tell() if size else needed  # a pipe has no size
                    require_memory((in_all - held) / 8, _WORK, WAY_ROUND)
                yield chunk
    except FileNotFoundError:
        raise InputError("there is no such file.") from None
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise InputError("the gzip file is cut short (truncated) or damaged. Copy or download it again.") from error
    except OSError as error:
        raise InputError(f"the file cannot be opened ({error.strerror}).") from error


def _memory_for(sample: bytes, bytes_per_line: int) -> int:
    cells = max(map(sample.count, b"\t,;| "))
    return _TEXT_COPIES * len(sample) + _BYTES_PER_CELL * cells + bytes_per_line * sample.count(b"\n")
