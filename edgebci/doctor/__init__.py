"""Checks of a device, each with a remedy for its failure."""

from typing import Literal, NamedTuple


class Finding(NamedTuple):
    """The result of one check. A warning does not keep the device from working."""

    check: str
    level: Literal["ok", "warning", "failure"]
    detail: str
