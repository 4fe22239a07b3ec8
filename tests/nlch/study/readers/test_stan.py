"""Rows that are no draws: a sampler's warm-up, and the mean of variational inference."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mfmc import InputError
from nlch.study.readers.samples import read_samples

CMDSTAN = """# method = sample (Default)
#   sample
#     num_samples = {draws}
#     num_warmup = {warm_up}
#     save_warmup = {saved}
#     thin = {thin} (Default)
#     algorithm = hmc (Default)
"""
RSTAN = "# iter={total}\n# warmup={warm_up}\n# save_warmup={saved}\n# thin={thin}\n"
ADAPTED, ELAPSED = "# Adaptation terminated\n# Step size = 0.8\n", "#  Elapsed Time: 1 seconds\n"


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("stan") / "output.csv"

    def read(text):
        path.write_text(text)
        found = read_samples(path, ["a"])
        return found.values.ravel().tolist(), " ".join(found.warnings)

    return read


@settings(max_examples=150, derandomize=True)
@given(
    st.sampled_from([CMDSTAN, RSTAN]),
    st.sampled_from(["1", "true", "TRUE", "0", "false"]),
    st.tuples(st.integers(0, 7), st.integers(4, 7), st.integers(1, 3), st.integers(1, 3)),
    st.sampled_from([ADAPTED, ""]),
    st.sampled_from([ELAPSED, ""]),
    st.sampled_from(["whole", "without settings", "without comments"]),
)
def test_only_the_draws_of_joined_chains_are_read(read, form, saved, sizes, adapted, end, later):
    warm_up, draws, thin, chains = sizes
    head = form.format(draws=draws, warm_up=warm_up, total=draws + warm_up, saved=saved, thin=thin)
    early = ["-9,-1\n" for _ in range(0, warm_up, thin) if saved not in ("0", "false")]
    text, right = "", []
    for chain in range(chains):
        values = [10 * chain + number for number in range(0, draws, thin)]
        parts = [head, "lp__,a\n", *early, adapted, *(f"-7,{a}\n" for a in values), end]
        if chain and later != "whole":
            parts = [part for part in parts[2:] if later == "without settings" or "#" not in part]
        text, right = text + "".join(parts), right + values
    found, said = read(text)
    assert found == right
    assert said.startswith(f"{chains * len(early)} of its") if early else not said


def test_a_sampler_of_fixed_parameters_has_no_warm_up(read):
    head = CMDSTAN.format(draws=9, warm_up=2, saved=1, thin=1).replace("hmc", "fixed_param")
    assert read(head + "lp__,a\n0,1\n0,2\n0,3\n") == ([1, 2, 3], "")


@pytest.mark.parametrize(
    "text",
    [
        "# method = variational\nlp__,a\n# Stepsize adaptation complete.\n0,9\n0,1\n0,2\n",
        "lp__,log_p__,log_g__,a\n0,0,0,9\n0,-7,-1,1\n0,0,0,8\n0,-6,-2,2\n",
    ],
)
def test_the_variational_mean_is_no_draw(read, text):
    found, said = read(text)
    assert found == [1, 2]
    assert "variational" in said


@pytest.mark.parametrize(
    ("heading", "early", "late"),
    [("warmup", "TRUE", "FALSE"), ("is_burn_in", 1, 0), ("phase", "warm-up", "sampling")],
)
def test_a_column_may_mark_the_warm_up(read, heading, early, late):
    found = read(f"a,{heading}\n9,{early}\n1,{late}\n8,{early}\n2,{late}\n")
    assert found == ([1, 2], "2 of its 4 rows are warm-up, and are left out")


def test_a_warm_up_that_cannot_be_found_is_named(read):
    assert "column tune is passed over" in read("a,tune\n1,500\n2,500\n")[1]
    adapting = "".join(f"{1 / min(k, 20)},{k}\n" for k in range(1, 41))
    assert "stepsize__ takes 20 values" in read("stepsize__,a\n" + adapting)[1]
    with pytest.raises(InputError, match="does not say where"):
        read("# save_warmup = 1\na\n1\n2\n3\n")
    with pytest.raises(InputError, match="further chains"):
        read(CMDSTAN.format(draws=2, warm_up=1, saved=1, thin=1) + "a\n1\n2\n3\n4\n")
    with pytest.raises(InputError, match="not 0; 2 of its 2 rows are warm-up"):
        read(CMDSTAN.format(draws=5, warm_up=5, saved=1, thin=1) + "a\n1\n2\n")
