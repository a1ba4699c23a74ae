"""The version of this release."""

__version__ = "1.1.0"
