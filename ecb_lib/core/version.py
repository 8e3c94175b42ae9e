"""The one place that holds the version. The package's metadata and each summary read it here."""

__version__ = "0.3.0"
