import json

import pytest

from cases.cli import main


@pytest.fixture
def command(capsys):
    """Runs `sddp` in this process. Returns its exit code and all that it printed."""

    def run(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        return ended.value.code, "".join(capsys.readouterr())

    return run


@pytest.fixture
def summary_of(command, tmp_path):
    """Runs a case that must succeed. Returns its summary, with what it printed."""

    def run(*arguments):
        code, printed = command(*arguments, "--out", tmp_path / "out", "--overwrite")
        assert code == 0, printed
        assert "data:image/png" in (tmp_path / "out" / "report.html").read_text("utf-8")
        return json.loads((tmp_path / "out" / "summary.json").read_text("utf-8")) | {
            "printed": printed
        }

    return run
