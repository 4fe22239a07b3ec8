"""What the tests of the report share."""

import contextlib

import pytest


def save_draft(figure, stem):
    """Draw the figure once, as a small PNG with no layout, and return that file's path."""
    figure.set_layout_engine("none")
    path = stem.with_name(f"{stem.name}.png")
    figure.savefig(path, dpi=30)
    return path


@pytest.fixture(scope="session")
def draft_figures():
    """A context manager in which a report draws all its figures, but saves only drafts of them.

    The layout and the files for print take most of a report's time.
    """

    @contextlib.contextmanager
    def drafting():
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("nlch.report.page.save", save_draft)
            yield

    return drafting
