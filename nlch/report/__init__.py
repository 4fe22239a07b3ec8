"""The HTML report of an output folder, with its figures and tables also as files for a paper.

`page` writes the report. `estimate`, `validation` and `sensitivity` each build one chapter out of
the classes in `page_elements` and `table`, and the other modules build sections of those chapters.
"""

__all__ = ["page"]
