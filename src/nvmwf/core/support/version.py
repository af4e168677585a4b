"""The package's version; pyproject.toml reads it from here."""

__version__ = "1.3.0"
