import inspect

import pytest

from tests import docstrings, generated


def test_generated_files_are_current():
    stale = [
        name
        for name, text in generated.files().items()
        if (generated.ROOT / name).read_text(encoding="utf-8") != text
    ]
    assert not stale, "run `make generated`"


@pytest.mark.parametrize("name", docstrings.CALLS)
def test_a_public_call_documents_itself(name):
    call = docstrings.CALLS[name]
    text = docstrings.sections(call)
    assert [item.split(":")[0] for item in text.get("Args", ())] == list(
        docstrings.parameters(call)
    )
    assert ("Returns" in text) == (inspect.signature(call).return_annotation != "None")
    assert "Raises" in text or name in ("hurex.open", "hurex.samples.synthetic.synthetic_log")
