"""A switch worked by brain signals."""

__version__ = "0.1.0"
__all__ = ["__version__"]
