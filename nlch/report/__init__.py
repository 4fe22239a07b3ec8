"""The report of a folder: one HTML page, with its figures and tables as files for a paper."""

from nlch.report.page import write_report

__all__ = ["write_report"]
