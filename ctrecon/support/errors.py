"""Errors in the user's words: the cause, and the cure."""

import errno
from typing import NamedTuple

_BAD_INPUT = (ValueError, FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)


class Explanation(NamedTuple):
    """A command's exit status, and its message."""

    status: int
    message: str


def is_disk_full(error: BaseException) -> bool:
    """Whether a write failed for want of room. NumPy reports that with no number, as "... written"."""
    if not isinstance(error, OSError) or isinstance(error, _BAD_INPUT):
        return False
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "written" in str(error)


def explain(error: Exception) -> Explanation:
    """What to tell the user of an error."""
    if isinstance(error, _BAD_INPUT):
        return Explanation(2, str(error))
    if isinstance(error, OSError) and is_disk_full(error):
        cure = "Free some space, or choose another place with -o"
        return Explanation(1, f"the disk is full ({error.strerror or error}); earlier results are unchanged. {cure}")
    if isinstance(error, OSError):
        return Explanation(2 if error.errno in (errno.ENAMETOOLONG, errno.ELOOP) else 1, str(error))
    if isinstance(error, MemoryError):
        return Explanation(1, "the memory ran out; use --bin, a smaller --size, or fewer --threads")
    return Explanation(1, f"{type(error).__name__}: {error}. This is a fault in ctrecon; CTRECON_DEBUG=1 shows where")
