import pytest

from spinlib._cli import main


@pytest.fixture
def run(capsys):
    """Call the command, and return its status, its output and its errors."""

    def call(*words):
        try:
            status = main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    return call
