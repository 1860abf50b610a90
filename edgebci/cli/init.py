"""`edgebci init`."""

from pathlib import Path

import click

from edgebci.cli.common import PATH
from edgebci.errors import InputError, suggest

_PACKAGE = Path(__file__).parents[1]
DEFAULT_PROFILE = "cyton-lamp"


def profiles() -> dict[str, Path]:
    """Find the ready configs: inside an installed package, or in board/ of a checkout."""
    folder = _PACKAGE / "profiles"
    folder = folder if folder.is_dir() else _PACKAGE.parent / "board"
    return {path.stem: path for path in sorted(folder.glob("*.toml"))}


@click.command()
@click.argument("profile", default=DEFAULT_PROFILE)
@click.option("--out", type=PATH, default="edgebci.toml", help="Where to write it; - to print it.")
@click.option("--list", "list_only", is_flag=True, help="List the profiles.")
def init(profile: str, out: Path, list_only: bool) -> None:
    """Write a commented config to start from."""
    known = profiles()
    if list_only:
        for name, path in known.items():
            click.echo(f"{name:<20}{path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    if (chosen := known.get(profile.casefold().removesuffix(".toml"))) is None:
        raise InputError(f'There is no profile "{profile}". {suggest(profile, known)}')
    if str(out) == "-":
        click.echo(chosen.read_bytes(), nl=False)
        return
    try:
        with out.open("xb") as file:
            file.write(chosen.read_bytes())
    except OSError as error:
        raise InputError(f"{out}: {error.strerror}. Name another file with --out.") from error
    click.echo(f"Wrote {out}. Edit it to match your wiring, then: edgebci run {out}")
