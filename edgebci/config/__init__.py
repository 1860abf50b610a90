"""The config file: its tables, their defaults and bounds, and the errors that it can hold."""

from edgebci.config.load import load_config
from edgebci.config.schema import Config

__all__ = ["Config", "load_config"]
