import pytest

from models import read_record


@pytest.fixture
def read(tmp_path):
    def written(text, **options):
        (tmp_path / "record.csv").write_text(text, encoding="utf-8")
        return read_record(tmp_path / "record.csv", **options)

    return written
