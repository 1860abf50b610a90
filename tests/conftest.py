import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from click.testing import CliRunner
from hypothesis import settings

from edgebci.cli import main
from tests.support.program import Program

settings.register_profile("seeded", deadline=None, derandomize=True, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    return lambda *args: CliRunner().invoke(main, list(map(str, args)), catch_exceptions=False)


@pytest.fixture
def start(tmp_path):
    """Start the real program. Whatever is still running at the end is killed."""
    programs = []

    def start(*args, **options):
        programs.append(Program(tmp_path, *args, **options))
        return programs[-1]

    yield start
    for program in programs:
        program.close()
