import os
import stat

import pytest

from hurex.files import replacing


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such modes")
@pytest.mark.parametrize("name", ["h.csv", "h.xlsx"])
@pytest.mark.parametrize("mode", [0o400, 0o640])
def test_overwriting_keeps_a_files_permissions(opera, write, name, mode):
    path = write("earlier", name)
    path.chmod(mode)
    opera.hep().write(path)
    assert path.read_bytes() != b"earlier"
    assert stat.S_IMODE(path.stat().st_mode) == mode
    with replacing("copy.bak", like=path) as scratch:
        assert stat.S_IMODE(scratch.stat().st_mode) == 0o600
    assert stat.S_IMODE(os.stat("copy.bak").st_mode) == mode
