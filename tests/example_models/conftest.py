import pytest


@pytest.fixture
def saved(tmp_path):
    def save(text, encode=str.encode):
        (tmp_path / "data").write_bytes(encode(text))
        return str(tmp_path / "data")

    return save
