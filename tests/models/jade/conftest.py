from functools import partial

import pytest

from tests.models.jade.made_up import write_folder


@pytest.fixture
def folder(tmp_path):
    return partial(write_folder, tmp_path / "made_up")
