"""The report of a folder: one HTML page, with its figures and tables as files for a paper."""

__all__ = []
