import os
import platform
import subprocess
import sys

import pytest

THREADS = """import ctypes, os, threading
from hurex import process
process.tune()
count = 8 * os.cpu_count() + 4
alive = threading.Barrier(count)
threads = [threading.Thread(target=lambda: (bytes(10_000), alive.wait())) for _ in range(count)]
for each in threads:
    each.start()
for each in threads:
    each.join()
ctypes.CDLL(None).malloc_stats()
print(count)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc limits its heaps")
def test_threads_beyond_glibcs_usual_limit_have_a_heap_each():
    plain = {name: value for name, value in os.environ.items() if name != "MALLOC_ARENA_MAX"}
    done = subprocess.run(
        [sys.executable, "-c", THREADS], env=plain, capture_output=True, text=True
    )
    assert done.stderr.count("Arena") > int(done.stdout)
