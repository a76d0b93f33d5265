from tests import generated


def test_generated_files_are_current():
    stale = [
        name
        for name, text in generated.files().items()
        if (generated.ROOT / name).read_text(encoding="utf-8") != text
    ]
    assert not stale, "run `make generated`"
