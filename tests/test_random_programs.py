"""A short run of tests/random_programs, and proof that it can fail."""

import pytest
from backends.c.kernel_counts import run_sanitized
from random_programs.campaign import Campaign
from random_programs.comparison import Check, imported
from random_programs.grammar import PREAMBLE
from random_programs.shrinking import shrunk
from random_programs.writer import Program

# The mark stops a derivative that the oracle, which reads no comments, still sees.
PLANTED = """
def f(x, y, A, p, q, n, log):
    y[0] = x[1] * q
    held = math.sin(x[0])  # codelist: constant
    for i in range(n):
        p *= y[i]
    return held * x[0] + p
"""


@pytest.mark.parametrize("seed", range(32))
def test_derivatives_agree_with_differences(seed, tmp_path):
    campaign = Campaign()
    program, outcomes = campaign.run(seed, tmp_path)
    assert campaign.programs["compared"]
    assert not [outcome for outcome in outcomes.values() if outcome.is_fault], program.source


@pytest.mark.parametrize("first", range(0, 36, 12))
def test_derivatives_in_c_agree_with_differences(first, tmp_path):
    campaign = Campaign(backend="c", declared=2, untyped=8)
    for seed in range(first, first + 12):
        program, outcomes = campaign.run(seed, tmp_path)
        assert not [outcome for outcome in outcomes.values() if outcome.is_fault], program.source
    assert campaign.programs["with a kernel that completed"] >= 4


def test_a_sample_in_c_is_clean_under_the_sanitizers(tmp_path):
    printed = run_sanitized(f"""
        from pathlib import Path
        from random_programs.campaign import Campaign
        campaign = Campaign(backend="c", declared=1, jacobians=0, second=0)
        for seed in range(40, 52, 2):
            assert not any(each.is_fault for each in campaign.run(seed, Path({str(tmp_path)!r}))[1].values())
        print(campaign.programs["with a kernel that completed"])
    """)
    assert int(printed) >= 4


def test_a_wrong_derivative_is_noticed_and_shrunk(tmp_path):
    program = Program(PREAMBLE + PLANTED, ("x", "p"))
    with imported(program, tmp_path) as subject:
        outcomes = {name: subject.outcome(Check(name)) for name in ("jvp", "vjp", "jacobian", "hvp")}
    assert {outcome.verdict for outcome in outcomes.values()} == {"wrong"}
    small = shrunk(program, Check("jvp"), outcomes["jvp"], tmp_path, seconds=600)
    assert small.wrt == ("x",)
    assert small.source.removeprefix(PREAMBLE).split()[-2:] == ["return", "held"]
    assert "for " not in small.source.removeprefix(PREAMBLE)
