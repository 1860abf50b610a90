"""`edgebci safe`."""

import contextlib
from pathlib import Path

import click

from edgebci.config import load_config
from edgebci.errors import EdgebciError
from edgebci.outputs.safe import make_safe
from edgebci.runtime.remote import ask, running


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path, readable=False))
def safe(config_path: Path) -> None:
    """Put every output in its safe state, and exit."""
    for service in running(config_path):
        with contextlib.suppress(EdgebciError):  # if it is frozen, go round it
            ask(service, "stop")
            click.echo("The running service has stopped everything; `edgebci arm` resumes.")
            return
    # A mistake in a table that has nothing to do with outputs must not leave one on.
    config = load_config(config_path, ignoring=("board", "decoder", "calibration"))
    failures = make_safe(config)
    for name, failure in failures.items():
        click.echo(f"{name}: {f'NOT SAFE: {failure}' if failure else 'safe'}")
    if any(failures.values()):
        raise EdgebciError("Not every output could be reached. Cut the power to those above.")
