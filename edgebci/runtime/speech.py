"""Speaks cues aloud through eSpeak NG."""

import shutil
import subprocess

from edgebci.errors import EdgebciError


def find_speaker() -> str:
    """Give the path of the program that speaks."""
    if path := shutil.which("espeak-ng"):
        return path
    raise EdgebciError("speech = true needs eSpeak NG. Run: sudo apt install espeak-ng")


def speak(text: str) -> None:
    """Say it, and wait. The text goes by standard input, so a class's name is never an option."""
    subprocess.run(
        [find_speaker(), "--stdin"], input=text.encode(), capture_output=True, check=False
    )
