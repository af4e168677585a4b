"""The entry point that installed `nvmwf` commands name."""

from nvmwf.study.command import main

__all__ = ["main"]
