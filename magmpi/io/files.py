"""Files that are whole or absent."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from magmpi.errors import RunError


def partial_name(path: Path) -> Path:
    return path.with_name(f".{path.name}.partial")


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure to write into an expected error."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises both
        if isinstance(error, RunError):
            raise
        number = getattr(error, "errno", None)
        raise RunError(
            f"{path}: cannot be written ({os.strerror(number) if number else error}). Free some"
            " space or mend the permissions, then run the same command again."
        ) from None


def reserve(path: Path, size: int) -> None:
    """Claim a file's blocks, so that a full disk or a quota is met here and now."""
    with path.open("ab") as file:
        if shutil.disk_usage(path.parent).free + 512 * path.stat().st_blocks < size:
            raise OSError(errno.ENOSPC, "full")
        try:
            os.posix_fallocate(file.fileno(), 0, size)
        except (AttributeError, OSError) as error:  # not every system can
            if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def publish(path: Path) -> None:
    """Give a finished partial file its real name."""
    flush(partial_name(path))
    partial_name(path).replace(path)
    with suppress(OSError):  # not every file system can flush a directory
        flush(path.parent)


def discard(path: Path) -> None:
    with suppress(OSError):
        partial_name(path).unlink()


def write_text(path: Path, text: str) -> None:
    try:
        with writing(path):
            partial_name(path).write_text(text, encoding="utf-8", errors="replace")
            publish(path)
    finally:
        discard(path)
