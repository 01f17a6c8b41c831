"""Small text files in any ordinary encoding."""

import pytest

from scheduling.errors import InputError
from sim.text.encodings import read_text
from tests.sim.meters.samples import write


@pytest.mark.parametrize(
    ("encoding", "word"),
    [("utf-8-sig", "Zürich"), ("utf-16", "Zürich"), ("cp1252", "Zürich"), ("shift_jis", "東京")],
)
def test_text_is_the_same_in_any_encoding_and_line_ending(tmp_path, encoding, word):
    path = write(tmp_path / "a.toml", f'[data]\r\nsource = "{word}"\r\n', encoding)
    assert read_text(path) == f'[data]\nsource = "{word}"\n'


def test_what_is_no_text_file_is_refused(tmp_path):
    for path in (tmp_path, tmp_path / "absent", write(tmp_path / "binary", bytes(range(256)))):
        with pytest.raises(InputError, match=path.name):
            read_text(path)
