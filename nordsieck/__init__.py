"""A variable-step, variable-order Adams and BDF solver."""

__version__ = "0.1.0"
