"""Checks of the computer and its serial ports."""

import contextlib
import os
import platform
import sys
from collections.abc import Iterator
from pathlib import Path

from edgebci.config import Config
from edgebci.config.outputs import GpioOutput
from edgebci.doctor import Finding
from edgebci.errors import DeviceError
from edgebci.sources.boards import check_port

SYS = Path("/sys")


def check_machine(config: Config) -> Iterator[Finding]:
    """Check what no board is needed for."""
    if sys.maxsize < 2**32:
        yield Finding("machine", "failure", "this Python is 32-bit: install a 64-bit system")
    else:
        yield Finding("machine", "ok", f"{platform.machine()}, Python {platform.python_version()}")
    for warning in config.warnings():
        yield Finding("config", "warning", warning)
    folder = next(each for each in (config.state_dir, *config.state_dir.parents) if each.exists())
    if not os.access(folder, os.W_OK):
        remedy = "run this as the service's user, or set `state_dir` under [safety]"
        yield Finding(
            "state", "warning", f"{folder} is read-only, so a stop is forgotten: {remedy}"
        )
    if config.safety.signal_pins or any(isinstance(o, GpioOutput) for o in config.outputs.values()):
        yield _pin_persistence()


def check_board_port(port: str) -> Iterator[Finding]:
    """Check that a board's port is there, permitted, free and quick."""
    try:
        check_port(port)
    except DeviceError as error:
        yield Finding("port", "failure", str(error))
        return
    if holders := _holders(port):
        yield Finding("port", "failure", f"{port} is in use by {', '.join(holders)}: end that")
        return
    yield Finding("port", "ok", port)
    timer = SYS / "bus/usb-serial/devices" / Path(port).resolve().name / "latency_timer"
    if timer.exists():
        wait_ms = int(timer.read_text())
        remedy = "" if wait_ms <= 1 else f": run deploy/install, or write 1 to {timer}"
        yield Finding("latency timer", "warning" if remedy else "ok", f"{wait_ms} ms{remedy}")


def _pin_persistence() -> Finding:
    settings = SYS.glob("module/pinctrl_*/parameters/persist_gpio_outputs")
    values = {path.read_text().strip() for path in settings}
    remedy = "add dtparam=strict_gpiod to config.txt and reboot"
    if "Y" in values:
        return Finding("pins", "failure", f"a pin stays on if this program dies: {remedy}")
    if not values:
        return Finding(
            "pins", "warning", f"the kernel does not say if it frees pins: on a Pi, {remedy}"
        )
    return Finding("pins", "ok", "a dead program's pins are released")


def _holders(port: str) -> list[str]:
    """Name the processes that have a device open, as far as this user may know.

    One that holds the far end of a pseudo-terminal is the device, not a rival.
    """
    device, names = str(Path(port).resolve()), []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            files = {os.path.realpath(link) for link in (process / "fd").iterdir()}
            emulates = device.startswith("/dev/pts/") and any(f.endswith("ptmx") for f in files)
            if device in files and not emulates:
                names.append(f"{(process / 'comm').read_text().strip()} (process {process.name})")
    return names
