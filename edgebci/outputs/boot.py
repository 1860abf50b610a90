"""The lines of a Pi's config.txt that keep a config's pins safe before the service starts."""

from edgebci.config import Config
from edgebci.config.outputs import GpioOutput


def boot_lines(config: Config) -> list[str]:
    """List them. They act only some seconds after power-on, so resistors are needed too."""
    # An empty dtoverlay ends the last overlay, which would otherwise swallow the parameter.
    lines = ["[all]", "dtoverlay=", "dtparam=strict_gpiod"]
    for output in config.outputs.values():
        if isinstance(output, GpioOutput) and output.chip is None:
            lines.append(f"gpio={output.pin}=op,{'dh,pu' if output.active_low else 'dl,pd'}")
    if config.safety.chip is None:
        lines += [f"gpio={pin}=op,dl,pd" for pin in config.safety.signal_pins.values()]
    lights = [] if config.lights.output else [entry.light for entry in config.stimuli]
    lines += [f"dtoverlay=pwm-gpio,gpio={n.split()[1]}" for n in lights if isinstance(n, str)]
    return [*lines, "dtoverlay=pwm-2chan"] if any(isinstance(n, int) for n in lights) else lines
