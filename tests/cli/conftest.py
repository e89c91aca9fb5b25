import json

import pytest

from callbacktest._cli.main import main


@pytest.fixture
def run(capsys):
    def call(*words):
        try:
            code = main(["test", *map(str, words)])
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return call


@pytest.fixture
def result(run):
    def call(*words):
        code, out, err = run(*words, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return call


@pytest.fixture
def saved(tmp_path):
    def save(table):
        table.to_csv(tmp_path / "survey.csv", index=False)
        return tmp_path / "survey.csv"

    return save
