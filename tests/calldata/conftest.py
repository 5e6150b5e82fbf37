import pytest


@pytest.fixture
def saved(tmp_path):
    def saved(text, encoding="utf-8"):
        (tmp_path / "export.csv").write_text(text, encoding=encoding)
        return tmp_path / "export.csv"

    return saved
