"""Keeping the lock of a caller's own read-only connection.

Under POSIX, closing a file drops every lock that the process has on it, whoever took that lock.
"""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from pathlib import Path


def restore(path: Path) -> None:
    """Call it just after closing `path`. It locks the file again if the process still reads it.

    The lock ends when the caller closes its connection, as its first one would have.
    """
    if sys.platform == "win32":
        return
    import fcntl

    with suppress(OSError):
        store = path.stat()
        for descriptor in map(int, os.listdir("/dev/fd")):
            with suppress(OSError):  # such as the listing's own, which is closed by now
                reads = fcntl.fcntl(descriptor, fcntl.F_GETFL) & os.O_ACCMODE == os.O_RDONLY
                if reads and os.path.samestat(os.fstat(descriptor), store):
                    fcntl.lockf(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
