"""Every recipe for installing asks for the lower bounds of pyproject.toml."""

import re
import tomllib

import pytest
from problems import ROOT


@pytest.mark.parametrize("recipe", ["environment.yml", "docs/install.md"])
def test_a_recipe_states_every_bound(recipe):
    required = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    text = (ROOT / recipe).read_text().replace("matplotlib-base", "matplotlib")
    stated = set(re.findall(r"[\w-]+>=[\d.]+", text))
    assert stated == {line for line in required if not line.startswith("dolfinx")}
