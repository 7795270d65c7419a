import sys

import pytest

from bayes_degrade.cli.app import main


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, simulated):
    """Run a command in a folder that has records.csv. Give its status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    simulated.to_csv("records.csv", index=False)

    def run(line, *more):
        monkeypatch.setattr(sys, "argv", ["bayes-degrade", *line.split(), *map(str, more)])
        with pytest.raises(SystemExit) as stop:
            main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
