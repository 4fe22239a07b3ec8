import contextlib
import os

# As in the product: one thread to a process, set before the libraries load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def save_draft(figure, stem):
    """Draw the figure once, as a small PNG with no layout, and return that file's path."""
    figure.set_layout_engine("none")
    path = stem.with_name(f"{stem.name}.png")
    figure.savefig(path, dpi=30)
    return path


@pytest.fixture(scope="session", autouse=True)
def final_figures():
    """A context manager in which reports save their figures as they do for users.

    Outside it, a report that is written in pytest's own process draws every figure but saves only
    a draft, because the layout and the files for print take most of a report's time.
    """
    from nlch.report import page

    @contextlib.contextmanager
    def saving_with(save):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(page, "save", save)
            yield

    save_final = page.save
    with saving_with(save_draft):
        yield lambda: saving_with(save_final)
