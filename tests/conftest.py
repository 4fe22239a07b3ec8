import contextlib
import gc
import os
from pathlib import Path

# As in the product: one thread to a process, set before the libraries load.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
os.environ["PYTHONPATH"] = os.pathsep.join(
    filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).with_name("startup"))])
)

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def pytest_collection_finish():
    """Keep the garbage collector from scanning all modules and tests again and again."""
    gc.freeze()
    gc.set_threshold(20_000)


def save_draft(figure, stem):
    """Draw the figure once, as a small PNG with no layout, and return that file's path."""
    figure.set_layout_engine(None)
    path = stem.with_name(f"{stem.name}.png")
    figure.savefig(path, dpi=30)
    return path


@pytest.fixture(scope="session", autouse=True)
def final_figures():
    """A context manager in which figures are saved as they are for users.

    Outside it, a report or a convergence study in pytest's own process draws every figure but saves
    only a draft, because the layout and the files for print take most of their time.
    """
    from nlch.commands import converge
    from nlch.report import page

    @contextlib.contextmanager
    def saving_with(save):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(page, "save", save)
            patch.setattr(converge, "save", save)
            yield

    save_final = page.save
    with saving_with(save_draft):
        yield lambda: saving_with(save_final)


def _without_reports():
    """Commands in pytest's own process write no report, for tests that read none."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("nlch.report.page.build_report", lambda folder: (folder / "report.html", []))
        yield


no_reports = pytest.fixture(_without_reports, name="no_reports")
no_reports_in_module = pytest.fixture(_without_reports, name="no_reports_in_module", scope="module")
