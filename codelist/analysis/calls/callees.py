"""Works out what a call calls, and branches on it where that is known only at run time."""

import functools
import inspect
import sys
from dataclasses import replace
from types import BuiltinFunctionType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from codelist.analysis.calls.candidates import likely_callees
from codelist.analysis.calls.intrinsics import INTRINSICS
from codelist.analysis.calls.jitted_calls import call_jitted
from codelist.analysis.calls.placeholders import fill_gaps, possible_gaps
from codelist.analysis.calls.python_calls import call_python
from codelist.analysis.calls.user_rules import apply_user_rule
from codelist.analysis.core.cases import identity_of, site_case, split
from codelist.analysis.core.frame import Frame, Residual, subject_of
from codelist.analysis.core.observations import qualified_name
from codelist.analysis.nested.derivative_calls import derivative_of_call
from codelist.analysis.nested.derivative_objects import call_derivative, is_maker, make_derivative, options_of
from codelist.analysis.primitives.out_arguments import takes_out, with_out_by_keyword
from codelist.analysis.primitives.rule_calls import apply_rules, changes_argument, has_stars
from codelist.analysis.python.arguments import expand_stars, is_varied_call
from codelist.analysis.python.attributes import has_python_method
from codelist.analysis.python.constructors import construct
from codelist.analysis.python.methods import call_method
from codelist.analysis.unread.carrying import NO_RULE_HELP, carry
from codelist.analysis.unread.io_escapes import note_file_write
from codelist.analysis.unread.libraries import is_cache, is_library
from codelist.frontend.lower.block_writer import is_fixed
from codelist.frontend.source.importing import module_name_of
from codelist.frontend.source.jitted import is_jitted, is_parallel_range
from codelist.ir import helpers
from codelist.ir import statements as ir
from codelist.ir import values as kinds
from codelist.ir.expressions import (
    HELPERS,
    NONE,
    Attr,
    Call,
    Const,
    Expr,
    Ref,
    builtin,
    fresh,
    is_star,
    method,
    op,
)
from codelist.ir.position import Problem, or_mark_constant
from codelist.ir.values import Site
from codelist.rules import user
from codelist.rules.model import Composite, Constant, Rule
from codelist.rules.registry import name_of, name_of_owner, reference_to, rules_named
from codelist.templates.helpers import marks
from codelist.templates.helpers.core.syntax import checksum_of_code, key_of_code

_UNKNOWN = Problem(
    "the function called here is not known until the code runs",
    or_mark_constant("call it by name, or differentiate through the Python API"),
)
_UNPACKED = Problem(
    "the function called here, or what the call unpacks, is not known until the code runs",
    "call it by name, and write the arguments out or pass their container",
)
_IMPURE_BUILTINS = frozenset({"setattr", "delattr", "next", "exec", "eval"})


def call(frame: Frame, stmt: ir.Assign, expr: Call) -> Residual:
    """Analyses a call, with a branch for each callee if there may be several."""
    note_file_write(frame, expr)
    if stmt.is_fallback:
        return carry(frame, stmt, _UNPACKED if has_stars(expr) else _UNKNOWN, pure=False)
    if isinstance(expr.function, Attr):
        return call_method(frame, stmt, expr, expr.function)
    callee = frame.value(expr.function)
    sites = [site for site in callee.sorted_sites() if site.kinds == kinds.OBJECT]
    is_certain = callee.only(kinds.OBJECT | kinds.NOTHING) and (
        isinstance(expr.function, Ref)
        or expr.function in frame.rewrites.filters
        or not any(map(_comes_from_a_table, sites))
    )
    if is_certain and len(_group(frame, sites)) == 1:
        return _call_known(frame, stmt, expr, sites[0])
    may_return_part = any(site.code for site in sites) and frame.is_filled_later(stmt)
    if not (is_varied_call(frame, stmt) or frame.heap.shared_state_varied or may_return_part):
        return carry(frame, stmt, _UNKNOWN, pure=False)
    groups = _group(frame, [*sites, *likely_callees(frame, callee)])
    unknown = [site for site in callee.sorted_sites() if site.opaque and site.varied]
    cases = [
        site_case(frame, expr.function, _is_callee(frame, expr.function, group[0], groups), group, unknown)
        for group in groups
    ]
    if not cases:
        return carry(frame, stmt, _UNKNOWN, pure=False)
    return split(frame, stmt, expr.function, cases)


def _comes_from_a_table(site: Site) -> bool:
    """Says whether a callee is an entry of a global table.

    That may have been given other entries by the time the derivative runs.
    """
    path = site.path or (("argument",),)
    by_item = any(step[0] == "each" or (step[0] == "item" and isinstance(step[1], str)) for step in path)
    return path[0][0] != "argument" and by_item


def _key(frame: Frame, site: Site) -> object:
    """Returns a key that is the same for callees which are called in the same way."""
    if site.subjects and user.sources_for(site.subjects[0]):
        return id(site.subjects[0])
    if name := _method_with_rules(frame, site):
        return name
    if name := _built_in_method(site):
        return "method", name
    if site.code:
        return key_of_code(site.code), checksum_of_code(site.code)
    if options := options_of(site):
        return options
    subject = site.subjects[0] if site.subjects else None
    return id(subject) if _is_named(subject) else identity_of(site)


def _is_named(subject: object) -> bool:
    return isinstance(subject, type | np.ufunc | BuiltinFunctionType) or name_of(subject) is not None


def _group(frame: Frame, sites: list[Site]) -> list[list[Site]]:
    groups: dict[object, list[Site]] = {}
    for site in dict.fromkeys(sites):
        groups.setdefault(_key(frame, site), []).append(site)
    # The test for other bound methods would be passed by these too.
    return sorted(groups.values(), key=lambda group: not _method_with_rules(frame, group[0]))


def _is_callee(frame: Frame, function: Expr, site: Site, groups: list[list[Site]]) -> Expr:
    """Returns the test, made at run time, that `function` is this site's callee, among those in `groups`."""
    if name := _method_with_rules(frame, site):
        owner, _, attribute = name.rpartition(".")
        return op("eq", function, Attr(reference_to(owner), attribute))
    if name := _built_in_method(site):
        return helpers.is_built_in_method(function, Const(name))
    subject = site.subjects[0] if site.subjects else None
    if name := name_of(subject):
        return op("is", function, reference_to(name))
    module = sys.modules.get(module_name_of(subject))
    own_name = getattr(subject, "__name__", "")
    if module and len(site.subjects) == 1 and vars(module).get(own_name) is subject:
        if not getattr(subject, "__closure__", None) or user.sources_for(subject):
            return op("is", function, Ref(module.__name__, own_name))
    if options := options_of(site):
        return op("eq", builtin("getattr", function, Const("options"), NONE), Const(options))
    if site.code:
        key = key_of_code(site.code)
        test = op("eq", helpers.code_key(function), Const(key))
        if sum(key_of_code(group[0].code) == key for group in groups if group[0].code) == 1:
            return test
        return op("and", test, op("eq", helpers.code_checksum(function), Const(checksum_of_code(site.code))))
    return op("eq", helpers.class_key(function), Const(identity_of(site)))


def _call_known(frame: Frame, stmt: ir.Assign, expr: Call, site: Site) -> Residual:
    """Analyses a call whose callee is certain."""
    subject = site.subjects[0] if site.subjects else None
    if isinstance(expr.function, Ref) and expr.function.module != HELPERS:
        frame.analysis.globals.called[expr.function] = subject
    if user.sources_for(subject) and is_varied_call(frame, stmt):
        if has_stars(expr):
            return expand_stars(frame, stmt, expr, None)
        return apply_user_rule(frame, stmt, expr, site)
    if options_of(site):
        return call_derivative(frame, stmt, expr, site)
    if is_maker(subject):
        return make_derivative(frame, stmt, expr, site.subjects[0].__name__)
    if subject is marks.derivative_of_call:
        return derivative_of_call(frame, stmt, expr)
    if id(subject) in INTRINSICS and not has_stars(expr):
        if (handled := INTRINSICS[id(subject)](frame, stmt, expr)) is not None:
            return handled
    if has_stars(expr) and takes_out(subject):
        return expand_stars(frame, stmt, expr, None)
    if by_keyword := with_out_by_keyword(frame, stmt, expr, subject):
        return by_keyword
    if name := name_of(subject):
        return _call_with_rules(frame, stmt, expr, name)
    if site.code:
        return call_python(frame, stmt, expr, site)
    may_repeat = is_cache(site) or _chooses_its_instances(subject)
    if may_repeat and frame.is_filled_later(stmt) and frame.unknown(stmt).is_written:
        message = "a differentiated value is stored in this result, which another call may give out again"
        return [ir.Refuse(frame.problem(stmt, message, "store into a copy"), where=stmt.where)]
    gaps = possible_gaps(frame, expr.function)
    if gaps and any(map(is_star, expr.args)):
        return expand_stars(frame, stmt, expr, None)
    if is_parallel_range(subject):
        return _call_with_rules(frame, stmt, expr, "builtins.range")
    if is_jitted(subject) and (spelled := call_jitted(frame, stmt, expr, site)):
        return spelled
    if inner := _unwrapped(frame, stmt, expr, site):
        variant = (site.cls, _built_in_method(site), _preset_keywords(frame, expr), gaps)
        return frame.choice(stmt, variant, lambda: inner)
    if isinstance(subject, type) and (built := construct(frame, stmt, expr, site)):
        return built
    if has_python_method(frame, frame.value(expr.function), "__call__") and not isinstance(subject, type):
        by_method = replace(method(expr.function, "__call__", *expr.args), keywords=expr.keywords)
        return frame.choice(stmt, "call", lambda: [ir.Assign(stmt.target, by_method)])
    title = _title(subject)
    if (public := _public_reference(subject, title)) and public != expr.function:
        return list(
            frame.spell_out(stmt, public, lambda: [ir.Assign(stmt.target, replace(expr, function=public))])
        )
    if _is_pure(subject, title):
        return apply_rules(frame, stmt, [], expr, title)
    return carry(frame, stmt, _no_rule(title), pure=False)


def _no_rule(title: str) -> Problem:
    return Problem(f"no derivative rule for {title}", NO_RULE_HELP)


def _title(subject: object) -> str:
    if isinstance(subject, np.ufunc):
        homes = [
            home
            for home in ("numpy", "scipy.special")
            if getattr(sys.modules.get(home), subject.__name__, None) is subject
        ]
        return ".".join([*homes[:1], subject.__name__])
    title = qualified_name(subject if hasattr(subject, "__name__") else type(subject))
    return title.removeprefix("builtins.").strip(".")


def _public_reference(subject: object, title: str) -> Ref | None:
    module, _, name = title.rpartition(".")
    is_there = is_fixed(module) and getattr(sys.modules.get(module), name, None) is subject
    return Ref(module, name) if is_there and "._" not in module else None


def _is_pure(subject: object, title: str) -> bool:
    if isinstance(subject, np.ufunc) or (isinstance(subject, type) and issubclass(subject, BaseException)):
        return True
    module = module_name_of(subject)
    is_function = isinstance(getattr(subject, "__self__", None), ModuleType | None)
    known = module.partition(".")[0] in ("builtins", "math", "cmath", "numpy", "itertools", "time")
    return (
        known
        and is_function
        and is_library(module)
        and title not in _IMPURE_BUILTINS
        and not changes_argument(title)
    )


def _takes_any_number(rule: Rule) -> bool:
    if isinstance(rule, Composite):
        return bool(rule.body.__code__.co_flags & (inspect.CO_VARARGS | inspect.CO_VARKEYWORDS))
    return isinstance(rule, Constant) and "**" in rule.parameters


def _call_with_rules(frame: Frame, stmt: ir.Assign, expr: Call, name: str) -> Residual:
    rules = rules_named(name)
    takes_stars = any(map(_takes_any_number, rules))
    if has_stars(expr) and not takes_stars:
        return expand_stars(frame, stmt, expr, None)
    direct = replace(expr, function=reference_to(name))
    if direct != expr:  # Spelled by its own name, the call needs nothing from the user's module.
        return list(frame.spell_out(stmt, direct, lambda: [ir.Assign(stmt.target, direct)]))
    return apply_rules(frame, stmt, rules, expr, name.removeprefix("builtins."))


def _chooses_its_instances(subject: object) -> bool:
    """Says whether a class may give out an existing instance, as that of a singleton does."""
    makers = (subject.__new__, type(subject).__call__) if isinstance(subject, type) else ()
    return any(isinstance(maker, FunctionType) and not is_library(module_name_of(maker)) for maker in makers)


def _unwrapped(frame: Frame, stmt: ir.Assign, expr: Call, site: Site) -> list[ir.Stmt]:
    """Spells the call that a bound method, a partial, a cache or `np.vectorize` stands for."""
    lines: list[ir.Stmt] = []

    def part(name: str) -> Expr:
        lines.append(ir.Assign(target := fresh(), Attr(expr.function, name)))
        return target

    if name := _built_in_method(site):
        inner = Call(Attr(part("__self__"), name), expr.args, expr.keywords)
    elif name := _method_with_rules(frame, site):
        inner = Call(Attr(part("__self__"), name.rpartition(".")[2]), expr.args, expr.keywords)
    elif site.cls is MethodType:
        inner = Call(part("__func__"), (part("__self__"), *expr.args), expr.keywords)
    elif site.cls is functools.partial:
        function, args, keywords = part("func"), part("args"), part("keywords")
        inner = Call(function, expr.args, _with_presets(frame, expr, keywords, lines))
        if gaps := possible_gaps(frame, expr.function):
            return [*lines, *fill_gaps(frame, stmt, inner, args, gaps)]
        inner = replace(inner, args=(op("star", args), *expr.args))
    elif not is_varied_call(frame, stmt):
        return []
    elif is_cache(site):
        inner = replace(expr, function=part("__wrapped__"))
    elif (
        site.cls is np.vectorize
        and not site.subjects[0].signature
        and not site.subjects[0].excluded
        and not expr.keywords
    ):
        inner = helpers.vectorized(part("pyfunc"), part("otypes"), *expr.args)
    else:
        return []
    return [*lines, ir.Assign(stmt.target, inner)]


def _built_in_method(site: Site) -> str | None:
    """Returns the name of a bound method of a list, a dict or an array that the analysed code has taken."""
    name = site.fields.get("__name__") if site.cls is BuiltinFunctionType and not site.subjects else None
    return name.constant.value if name and name.constant else None


def _method_with_rules(frame: Frame, site: Site) -> str | None:
    """Returns the full name of a bound method such as `norm.pdf`, whose rules belong to that one object."""
    if site.cls is not MethodType:
        return None
    owner, function = (_fixed_attribute(frame, site, part) for part in ("__self__", "__func__"))
    name = getattr(function, "__name__", "")
    title = f"{name_of_owner(owner)}.{name}"
    return title if rules_named(title) and getattr(owner, name).__func__ is function else None


def _fixed_attribute(frame: Frame, site: Site, name: str) -> Any:
    """Returns an attribute that stays as it is, even if unread code is given the object."""
    frame.heap.load(site, name)
    return subject_of(site.fields.get(name, kinds.UNREACHED))


def _preset_keywords(frame: Frame, expr: Call) -> tuple[str, ...] | None:
    """Returns the keywords of the partial that is called, or None if it may be one of several that differ."""
    options: set[tuple[str, ...]] = set()
    for site in frame.value(expr.function).sorted_sites():
        if site.cls is not functools.partial:
            continue
        for held in frame.heap.load(site, "keywords").sorted_sites():
            if held.subjects:
                frame.heap.keys_of(held)  # The generated code depends on them.
            tables = held.subjects or [held.fields]
            options.update(tuple(key for key in table if isinstance(key, str)) for table in tables)
    return options.pop() if len(options) == 1 else None


def _with_presets(
    frame: Frame, expr: Call, presets: Expr, lines: list[ir.Stmt]
) -> tuple[tuple[str | None, Expr], ...]:
    """Returns the keywords that a partial hands on. Those of the call replace its own."""
    keys, given = _preset_keywords(frame, expr), dict(expr.keywords)
    if keys is not None and not (keys and None in given):
        kept = {key: fresh() for key in keys if key not in given}
        lines += [ir.Assign(var, op("getitem", presets, Const(key))) for key, var in kept.items()]
        return (*kept.items(), *expr.keywords)
    if not given:
        return ((None, presets),)
    lines.append(ir.Assign(merged := fresh(), method(presets, "copy")))
    for name, value in expr.keywords:
        if name is None:
            lines.append(ir.Assign(None, method(merged, "update", value)))
        else:
            lines.append(ir.Store(op("getitem", merged, Const(name)), value))
    return ((None, merged),)
