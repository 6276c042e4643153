"""Analysis runs another round whenever a feature's facts grow, without the feature asking for one."""

import inspect

import pytest

from codelist.analysis.core.progress import (
    GrowingMap,
    GrowingRelation,
    GrowingSet,
    GrowingValues,
    Progress,
    Switch,
)
from codelist.analysis.core.state import Findings, Settings
from codelist.analysis.entry import Subject, analyse
from codelist.analysis.interpret import interpret
from codelist.frontend.reader import Reader
from codelist.ir.values import FLOAT, Value


@pytest.mark.parametrize(
    "container, grow",
    [
        (GrowingSet, lambda facts: facts.add(1)),
        (GrowingSet, lambda facts: facts.update([1, 2])),
        (GrowingSet, lambda facts: facts.__ior__({1})),
        (GrowingRelation, lambda facts: facts.link("key", [1])),
        (GrowingMap, lambda facts: facts.__setitem__("key", 1)),
        (GrowingValues, lambda facts: facts.widen("key", Value(FLOAT))),
        (Switch, lambda facts: facts.turn_on()),
    ],
)
def test_a_fact_is_news_only_once(container, grow):
    progress = Progress()
    facts = container(progress)
    grow(facts)
    assert progress.has_learned
    progress.start_round()
    grow(facts)
    assert not progress.has_learned


class Rounds(Findings):
    def __init__(self, progress):
        self.seen = GrowingSet(progress)


def square(x):
    return x * x


def rounds_with(interpreter):
    subject = Subject(square, inspect.signature(square), ("x",), {"x": 1.0})
    return analyse(subject, Settings(Reader(), None, interpreter)).analysis.progress.round


def test_a_new_feature_keeps_analysis_going():
    def learning_for_nine_rounds(frame, block):
        frame.analysis.findings(Rounds).seen.add(min(frame.analysis.progress.round, 9))
        return interpret(frame, block)

    assert rounds_with(interpret) < 9
    assert rounds_with(learning_for_nine_rounds) == 10
