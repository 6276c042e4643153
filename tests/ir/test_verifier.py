"""Each invariant of the verifier can fail, and the suite checks them after every pass."""

from dataclasses import replace

import pytest

import codelist
from codelist.driver import code_list_passes
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import GENERATED, ONE, SEED, Call, Ref, Role, Shadow, fresh, op
from codelist.ir.opcodes import DERIVED, OPCODES
from codelist.ir.position import Problem
from codelist.ir.spelling import spelled_block
from codelist.ir.verifier import InvalidCode, verify_generated, verify_kinds, verify_printable, verify_program

X, Y, PASSIVE, TEMPORARY = fresh("x"), fresh("y"), fresh("n"), fresh()
ADJOINT = X.in_role(Role.ADJOINT)
NEGATION = ir.Primitive(ir.Assign(Y, op("neg", X)), None, (("x", X),))
TAPE = fresh("tape")
PUSH = ir.Assign(None, op("push", TAPE, op("tuple", X, X)))
POP = ir.Unpack((X, Y), op("pop", TAPE))
CALLEE = Ref(GENERATED, "callee")


def program_of(*body, parameters=(X,)):
    values = dict.fromkeys((X, Y), kinds.Value(kinds.FLOAT, varied=True))
    return ir.Program({0: ir.Function("f", parameters, body, Y)}, values, {X, Y})


def test_a_sound_program_passes_and_its_broken_twin_does_not():
    program = program_of(NEGATION)
    verify_program(program, is_pruned=True)
    del program.values[Y]
    with pytest.raises(InvalidCode, match="active without a kind"):
        verify_program(program, is_pruned=True)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ([ir.If(X, (ir.Jump("return", X),))], "a jump is left"),
        ([ir.Assign(Y, TEMPORARY), ir.Assign(TEMPORARY, X)], "is read before any line assigns it"),
        ([ir.Assign(ADJOINT, X)], "comes before differentiation"),
        ([ir.Assign(Y, op("cube", X))], "there is no opcode cube"),
        ([ir.Assign(Y, op("neg", X, X))], "neg has the wrong number of operands"),
        ([ir.Invoke(Y, 7, (X,))], "there is no function 7"),
        ([ir.Invoke(Y, 0, (X, X))], "wrong number of arguments"),
        ([replace(NEGATION, primal=ir.Assign(None, op("neg", X)))], "has no result"),
        ([ir.Load(NEGATION.primal)], "does not read an item"),
        ([ir.Write(ir.Store(Ref("model", "gain"), X))], "does not change an item"),
    ],
)
def test_a_broken_code_list(body, message):
    with pytest.raises(InvalidCode, match=message):
        verify_program(program_of(*body), is_pruned=False)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ([ir.Choice(NEGATION.primal, (NEGATION,))], "Choice is left"),
        ([ir.Unsupported(NEGATION.primal, Problem("no rule", "write one"))], "Unsupported is left"),
        ([replace(NEGATION, primal=ir.Assign(PASSIVE, op("neg", X)))], "a passive line is left"),
        ([NEGATION, NEGATION], "stands in two places"),
    ],
)
def test_what_only_pruning_rules_out(body, message):
    verify_program(program_of(*body), is_pruned=False)
    with pytest.raises(InvalidCode, match=message):
        verify_program(program_of(*body), is_pruned=True)


def test_functions_share_no_variable():
    program = program_of(NEGATION)
    program.functions[1] = ir.Function("g", (X,), (), X)
    with pytest.raises(InvalidCode, match="belongs to two functions"):
        verify_program(program, is_pruned=True)


def test_parameters_differ():
    with pytest.raises(InvalidCode, match="listed twice"):
        verify_program(program_of(NEGATION, parameters=(X, X)), is_pruned=True)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ([NEGATION], "Primitive was not transformed"),
        ([ir.Touch(frozenset())], "Touch was not transformed"),
        ([ir.Assign(Y, SEED)], "was not filled in"),
        ([ir.Assign(Y, Shadow(X))], "was not filled in"),
        ([ir.Assign(Y, op("shape", X))], "was not filled in"),
        ([ir.Assign(ADJOINT, op("add", ADJOINT, ONE))], "is read before any line assigns it"),
        ([PUSH, PUSH, POP], "two lines push"),
        ([PUSH, POP, POP], "two lines pop"),
        ([PUSH, replace(POP, targets=(X, Y, PASSIVE))], "wrong number of variables"),
        ([ir.If(X, (ir.Jump("break"),))], "outside any loop"),
        ([ir.Assign(Y, Call(CALLEE, (X,)))], "wrong number of arguments"),
    ],
)
def test_a_broken_generated_function(body, message):
    with pytest.raises(InvalidCode, match=message):
        verify_generated((X,), tuple(body), {CALLEE: 2})


def test_a_loop_may_read_what_an_earlier_iteration_assigned():
    lines = (ir.If(X, (ir.Assign(Y, TEMPORARY),)), ir.Assign(TEMPORARY, X))
    verify_generated((X,), (ir.While((), X, lines),), {})
    with pytest.raises(InvalidCode, match="is read before"):
        verify_generated((X,), lines, {})


@pytest.mark.parametrize("name", sorted(DERIVED))
def test_each_node_of_a_derivative_can_be_printed_only_once_it_is_spelled(name):
    body = (ir.Assign(Y, op(name, *[X] * OPCODES[name].arity)),)
    verify_generated((X,), body, {})
    with pytest.raises(InvalidCode, match="was not filled in"):
        verify_printable(body)
    verify_printable(spelled_block(body))


def test_a_derivative_needs_a_kind():
    program = program_of()
    own = program.add_variable(kinds.Value(kinds.FLOAT), role=Role.ADJOINT)
    verify_kinds(program, (ir.Assign(ADJOINT, ONE), ir.Assign(own, ONE)))
    with pytest.raises(InvalidCode, match="has no kind"):
        verify_kinds(program, (ir.Assign(fresh().in_role(Role.ADJOINT), ONE),))


def test_the_suite_catches_a_faulty_pass_by_name(monkeypatch):
    def losing_a_line(program, whatever_their_size):
        function = program.functions[0]
        program.functions[0] = replace(function, body=function.body[1:])

    monkeypatch.setattr(code_list_passes, "inline_calls", losing_a_line)
    with pytest.raises(InvalidCode, match=r"after inline: .* is read before"):
        codelist.grad(lambda x: (x + 1) * (x + 2))(1.0)
