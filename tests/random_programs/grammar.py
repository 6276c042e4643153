"""What a random program is made of, by feature.

A small letter in angle brackets is an expression: <s> a scalar, <v> a vector of three, <m> a 3 by 3 matrix,
<t> a test, <i> an index, <c> a constant. A capital is a variable: <S>, <V>, <M>, <L> a list, <D> a dict,
<O> an object, <N> a list of notes, <R> a list of vectors, <U> a scalar or an array,
<I> an index, <F> a closure, <G> and <H> functions that give a scalar and a vector.
<S1> is the same variable throughout one form. <+S1> is new, and lasts until the end of the enclosing block;
<=S1> lasts only for the form's own blocks, which are <block> and <loop>.

Whatever is compared has a constant added, so that no point lies on a kink.
"""

PREAMBLE = """\
import copy
import math
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from random_program_library import *
"""

FORMS = {
    "core": {
        "s": [
            "(<s> + <s>)", "(<s> - <s>)", "(<s> * <s>)", "(<S> * <s>)", "(<S> * <S>)", "(-<s>)", "(2 * <s>)",
            "(<s> / (2 + <s> ** 2))", "(<s> / 3)", "(1 - <s>)", "(<s> ** 2)", "(<S> ** 3)", "math.sin(<S>)",
            "math.cos(<S>)", "math.sin(<s>)", "math.tanh(<s>)", "np.cos(<s>)", "math.exp(-<S> ** 2)",
            "math.sqrt(1 + <s> ** 2)", "math.log(2 + math.sin(<s>))", "<V>[<i>]", "<M>[<i>, <i>]",
            "(math.sin(<S1>) * math.cos(<S1>))", "((2 + np.cos(<s>)) ** np.sin(<s>))", "(<s> * <I>)",
        ],
        "v": ["<V>.copy()", "np.zeros(3)", "(<V> * <s>)", "np.zeros_like(<V>)"],
        "m": ["np.zeros((3, 3))", "<M>.copy()"],
        "t": ["<s> > <s> + <c>", "<S> < <c>", "<I> == 1", "<I> % 2 == 0", "n > 2", "<V>[<i>] > <c>"],
        "line": [
            "<+S1> = <s>", "<+S1> = <s>", "<S> = <s>", "<S> = <s>", "<S> += <s>", "<S> *= <s>", "<S> -= <s>",
            "<S> = <S>", "<S1>, <S2> = <S2>, <s>", "<+V1> = <v>", "<S> = 0.0", "<+S1> = 0",
            "<S1> = math.sin(<S1>) + <s>\n<S> += math.cos(<S1>)",
            "<+S2> = math.cos(<S1>)\n<S> = <s>\n<S> *= math.sin(<S1>)",
        ],
    },
    "zeros": {
        "s": ["(<S1> - <S1>)", "(0.0 * <s>)", "(<V>[0] * <s>)", "(<s> * math.sin(<S>))", "math.tanh(<S>)"],
        "v": ["(<V1> - <V1>[<i>])", "(<v> * np.array([0.0, 1.0, 0.0]))"],
    },
    "kinks": {
        "s": ["abs(<s> + <c>)", "max(<s>, <s> + <c>)", "min(<s>, <c>)", "(<s> if <t> else <s>)"],
        "t": ["(<t> and <t>)", "(<t> or <t>)", "not <t>"],
    },
    "branches": {
        "line": [
            "if <t>:\n    <block>", "if <t>:\n    <block>\nelse:\n    <block>",
            "if <t>:\n    <block>\nelif <t>:\n    <block>", "if <t>:\n    <return>",
            "if <t>:\n    <+S1> = <s>\nelse:\n    <block>\n    <S1> = <s>",
            "if (<+S1> := <s>) > <c>:\n    <block>",
            "match <i>:\n    case 0:\n        <block>\n    case 1 if <t>:\n        <block>",
            "if <t>:\n    <block>\nelif <S> > 1e9:\n    raise OverflowError",
        ],
        "jump": ["if <t>:\n    break", "if <t>:\n    continue", "if <t>:\n    <block>\n    break"],
    },
    "loops": {
        "line": [
            "for <=I1> in range(3):\n    <loop>", "for <=I1> in range(n):\n    <loop>",
            "for <=I1> in range(len(<V>)):\n    <loop>", "for <=I1> in range(<i>):\n    <loop>",
            "for <=I1> in range(2, -1, -1):\n    <loop>", "for <=I1> in reversed(range(2)):\n    <loop>",
            "for <=I1> in range(2):\n    <loop>\nelse:\n    <block>", "for <=S1> in <V>:\n    <loop>",
            "for <=I1>, <=S1> in enumerate(<v>):\n    <loop>",
            "for <=S1>, <=S2> in zip(<V>, <v>):\n    <loop>",
            "<=I1> = -1\nwhile <I1> < 2 and <t>:\n    <I1> += 1\n    <loop>",
            "<=I1> = 3\nwhile <I1> > 0:\n    <I1> -= 1\n    <loop>",
            "<=I1> = -1\nwhile True:\n    <I1> += 1\n    if <I1> == 3:\n        break\n    <loop>",
            "<=I1> = -1\nwhile (<I1> := <I1> + 1) < 2:\n    <loop>\nelse:\n    <block>",
            "for <=I1> in [2, 0]:\n    <loop>", "for <=I1> in range(0, 3, 2):\n    <loop>",
        ],
    },
    "checkpoints": {
        "line": [
            "for <=I1> in range(3):  # codelist: checkpoint 2\n    <loop>",
            "for <=I1> in range(n):  # codelist: checkpoint 1\n    <loop>",
            "for _ in range(5):  # codelist: checkpoint 2\n    <loop>",
            "for <=S1> in <V>:  # codelist: checkpoint 3\n    <loop>",
            "<=I1> = -1\nwhile <I1> < 2 and <t>:  # codelist: checkpoint 2\n    <I1> += 1\n    <loop>",
        ],
    },
    "elements": {
        "s": ["<V>[<i>]", "(<V>[<i>] * <V>[<i>])", "<M>[<i>][<i>]"],
        "line": [
            "<V>[<i>] = <s>", "<V>[<i>] += <s>", "<V>[<i>] *= <s>", "<M>[<i>, <i>] = <s>", "<+M1> = <m>",
            "<M>[<i>, <i>] -= <s>", "<V1>[0], <V1>[<i>] = <V1>[<i>], <s>",
            "for <=I1> in range(1, 3):\n    <V1>[<I1>] = <V1>[<I1> - 1] * <s>\n    <loop>",
            "for <=I1> in range(2):\n    <S> += <V>[<I1> + 1] * <V>[<I1>]\n    <loop>",
        ],
    },
    "arrays": {
        "s": ["np.sum(<v>)", "<V>.sum()", "np.dot(<v>, <v>)", "(<v> @ <V>)", "np.mean(<m>)", "<v>[<i>]"],
        "v": [
            "(<v> + <v>)", "(<v> * <v>)", "(<V> * <V>)", "(<s> - <v>)", "(<v> / (2 + <v> ** 2))", "(-<v>)",
            "np.sin(<v>)", "np.tanh(<v>)", "np.exp(-<V> ** 2)", "(<v> ** 2)", "(<m> @ <v>)",
            "(WEIGHTS * <v>)",
            "np.array([<s>, <s>, <c>])", "np.full(3, <s>)", "(<v> + <s>)", "(<v> + 0)", "(1 * <v>)",
        ],
        "m": ["(<m> * <v>)", "(<m> + <m>)", "np.cos(<m>)", "(<s> * <m>)", "(<V>[:, None] * <v>)"],
        "line": ["<V> = <v>", "<V> = <v>", "<+V1> = <v>", "<+M1> = <m>", "<M> = <m>"],
    },
    "library": {
        "s": [
            "np.prod(<v>)", "np.max(<v> + WEIGHTS / 7.3)", "np.linalg.norm(<v> + <c>)", "np.trace(<m>)",
            "np.var(<v>)", "np.sum(np.diff(<v>) ** 2)", "np.sum(<V1>[<V1> > <c>])",
        ],
        "v": [
            "np.cumsum(<v>)", "np.cumprod(<v>)", "np.roll(<v>, 1)", "np.where(<v> > <c>, <v>, <s>)",
            "np.maximum(<v>, <c>)", "np.abs(<v> + <c>)", "<m>.sum(axis=0)", "np.mean(<m>, axis=1)",
            "<v>[[2, 0, 0]]", "np.concatenate([<v>[1:], <v>[:1]])", "np.sort(<v> + WEIGHTS / 7.3)",
            "np.clip(<v>, -0.613, 0.717)", "np.einsum('ij,i->j', <m>, <v>)",
        ],
        "m": ["np.outer(<v>, <v>)", "(<m> @ <m>)", "np.stack([<v>, <v>, <V>])", "np.diag(<v>)"],
    },
    "updates": {
        "line": [
            "<V> += <v>", "<V> *= <v>", "<V> *= <s>", "<V> -= <s>", "<V>[:] = <v>", "<V>[1:] = <v>[:2]",
            "<V>[:2] += <V>[1:]", "<V>[::2] *= <s>", "<V>[[0, 2]] = <s>", "<V>[[1, 1]] += <v>[1:]",
            "<V>[<V> > <c>] = <s>", "<M>[<i>] = <v>", "<M>[:, <i>] *= <v>", "<M> += <v>", "<M> *= <m>",
            "np.multiply(<v>, <v>, out=<V>)", "np.sin(<v>, out=<V>)", "<V>.fill(<s>)", "<V>[...] = <s>",
            "np.add.at(<V>, [0, 0, 2], <v>.copy())", "<V> /= 2 + <v> ** 2",
        ],
    },
    "aliases": {
        "v": ["<V>[::-1]", "<M>[<i>]", "<M>[:, <i>]", "np.asarray(<V>)", "(<V> if <t> else <v>)"],
        "m": ["<M>.T", "<M>[::-1]"],
        "line": [
            "<+V1> = <V>", "<V> = <V>", "<V1>, <V2> = <V2>, <V1>", "<+V1> = <V>[::-1]", "<+V1> = <M>[<i>]",
            "<+V1> = <M>[:, <i>]", "<+M1> = <M>.T", "<+V1> = <V>.reshape(3)", "for <=V1> in <M>:\n    <loop>",
        ],
    },
    "containers": {
        "s": [
            "<L>[0]", "<L>[-1]", "sum(<L>)", "<D>['a']", "<D>['v'][<i>]", "<D>.get('b', <s>)",
            "sum(<=S1> * <s> for <S1> in <L>)", "(<s>, <s>, <S>)[<i>]", "math.prod(<L>[:2])",
        ],
        "v": ["<D>['v']", "np.array((<L> * 2)[:3])", "np.array([<s> * <=S1> for <S1> in <V>])"],
        "line": [
            "<+L1> = [<s>, <s>]", "<+L1> = [<s>] * 2", "<+L1> = list(<v>)", "<+L1> = <L>", "<L>.append(<s>)",
            "<+L1> = list(range(2))\n<L1>[0] = <s>", "<+L1> = [*<V>]", "<L>[1:] = <v>", "<L>.extend(<v>)",
            "<L>[0] = <s>", "<L>[-1] *= <s>", "<L>.reverse()", "<L1>.insert(0, <s>)\n<S> = <L1>.pop()",
            "<L> = <L>[-2:] + [<s>]", "<L> += [<s>]", "for <=S1> in <L>[:3]:\n    <loop>",
            "<+D1> = {'a': <s>, 'v': <v>}", "<+D1> = dict(<D>)", "<D>['a'] += <s>", "<D>['b'] = <s>",
            "<D>['v'] = <v>", "<D>['v'][<i>] = <s>", "for <=V1> in [<V>, <v>]:\n    <loop>",
            "<N>.append(<i>)",
        ],
    },
    "objects": {
        "s": ["<O>.mass", "<O>.moment", "<O>.push(<s>)", "<O>.place[<i>]"],
        "v": ["<O>.place"],
        "line": [
            "<+O1> = Body(<s>, <v>)", "<+O1> = Body(<s>, <V>)", "<+O1> = <O>", "<+O1> = copy.copy(<O>)",
            "<O> = replace(<O>, mass=<s>)", "<O>.mass = <s>", "<O>.mass *= <s>", "<O>.place = <v>",
            "<O>.push(<s>)", "<O>.place += <v>",
        ],
    },
    "wrappers": {
        "s": [
            "damped(<s>)", "damped(<s>, rate=<s>)", "Spring(<s>, <V>)(<s>)", "Pair(<s>, <v>).size",
            "sum(filter(lambda each: each > <c>, <V>), 0.0)", "sum({0: <s>, 1: <s>}.values())",
            "{key: <s> * key for key in range(3)}[<i>]", "(math.sin, math.cos, damped)[<i>](<s>)",
            "(noted(<N>) * <s>)", "after_notes(noted(<N1>), <N1>, <s>)",
        ],
        "v": ["Pair(<s>, <V>).row", "Pair(row=<v>, size=<s>)[1]"],
        "line": [
            "<+O1> = Spring(<s>, <V>)", "<+O1> = Spring(<s>, <v>) + <O>", "<S> += <O>.push(<s>)",
            "<S>, <V> = Pair(<s>, <v>)", "remember(<s>)\n<S> += recalled(<s>)",
            "for <=I1>, <=S1> in {0: <s>, 2: <S>}.items():\n    <loop>",
            "match Pair(<s>, <V>):\n    case Pair(<=S1>, <=V1>) if <t>:\n        <block>",
            "match [<s>, <s>][: <i>]:\n    case [<=S1>, *_]:\n        <block>",
        ],
    },
    "calls": {
        "s": ["<G>(<s>, <v>)", "<G>(<S>, w=<V>)", "bump(<V>, <s>)"],
        "v": ["<H>(<s>, <v>)", "<H>(<S>, <V>)"],
        "line": ["<S> += <G>(<s>, <V>)", "<V> = <H>(<s>, <V>)", "<G>(<s>, <V>)", "bump(<V>, <s>)"],
    },
    "recursion": {"s": ["descend(<s>, <V>, 2)"], "line": ["descend(<S>, <V>, <i>)"]},
    "closures": {
        "s": [
            "<F>(<s>)", "(<F>(<S>) * <S>)", "sum(map(<F>, [<s>, <S>]))", "(lambda <=S1>: <S1> * <s>)(<c>)",
            "reduce(lambda left, right: left * <S> + right, <V>)",
        ],
        "line": [
            "<+F1> = lambda <=S1>: <S1> * <s>", "def <+F1>(<=S1>):\n    return <S1> + <s>",
            "def <+F1>(z):\n    nonlocal <S1>\n    <S1> = math.sin(<S1> * z) + z\n    return <S1> * z",
            "def <+F1>(z, held=<S>):\n    <V>[<i>] += z\n    return held * z",
            "<+F1> = partial(bump, <V>)", "<S> += <F>(<s>)",
        ],
    },
    "spellings": {
        "s": [
            "(1.0 * (<t> and <s>))", "((<t>) * <s>)", "((<s> + <c>) % 0.7)", "(+<s>)", "pow(<s>, 2)",
            "<V>[-1]",
            "sorted([<s>, <s> + <c>, <c>])[<i>]", "max(<V> + WEIGHTS / 7.3, key=abs)", "<V>[<i> - 2]",
            "spread(*<V>, scale=<s>)", "spread(<s>, <s>, **{'scale': <S>})", "(<s> * (<s> + 0.5j)).imag",
            "((<s> if <t> else 0.5j) * (1 + 2j)).imag",
        ],
        "v": [
            "(+<V>)", "np.array(<V>)", "<V>[:]", "<V>[...]", "np.array([*<V>[1:], <s>])", "(<V>[:1] * <v>)",
        ],
        "t": ["<c> < <s> < <s> + <c>", "any(each > <c> for each in <V>)", "<i> in (0, 2)"],
        "line": [
            "<S> = <S> = <s>", "<S> = <V>[<i>] = <s>", "<S>, <S>, <S> = <v>", "<S>, *_ = <v>",
            "(<S>, <V>[<i>]), <S> = (<s>, <s>), <s>", "<S> = (<S1> := <s>) * <S1>", "<S> /= 2 + <s> ** 2",
            "<S1> = <S1> * (<S1> := <s>)", "<+S1> = <s>\ndel <S1>\n<S1> = <s>", "<+I1> = <i>",
            "<+I1> = (<i> + 1) % 3", "for <S> in <v>:\n    <loop>", "assert <S> < 1e99", "<S> = <i>",
            "<+I1> = 0\nfor <I1> in range(n):\n    <loop>",
            "for <=I1> in range(3):\n    <I1> = 2 - <I1>\n    <loop>",
        ],
    },
    "mixed kinds": {
        "s": ["np.sum(<U>)", "np.mean(<U> * <v>)", "np.sum(<U> * <U>)"],
        "line": [
            "<+U1> = <s>", "<+U1> = <v>", "<+U1> = <s> if <t> else <V>", "<U> = <s>", "<U> = <v>",
            "<U> = <m>",
            "<U> = <U> * <v>", "<U> += <s>", "<U> *= <s>", "<U> = np.sin(<U>) + <U>", "<U> = <U>",
            "<+U1> = 0\nfor <=I1> in range(n):\n    <U1> += <v>\n    <loop>",
            "<+U1> = None\nfor <=I1> in range(3):\n"
            "    <U1> = <v> if <U1> is None else <U1> * <s>\n    <loop>",
        ],
    },
    "whole numbers": {
        "s": ["(flags(<V>)[<i>] * <s>)", "((<V>[<i>] > <c>) * <S>)", "(flags(<V>) @ <v>)", "(<s> - n)"],
        "v": ["(flags(<V>) * <v>)", "((<V> > <c>) * <v>)", "(<v> - flags(<V>))", "(np.arange(3) * <s>)"],
        "line": ["<S> -= (<V>[<i>] > <c>) * <S>", "<S> += flags(<V>)[<i>] * <S>", "<V>[flags(<V>)] = <v>"],
    },
    "layouts": {
        "s": [
            "<M>.ravel()[<i> + 3]", "<V>.item(<i>)", "<V>.tolist()[<i>]", "float(<s>)", "<M>.flat[<i> * 3]",
        ],
        "v": [
            "<M>.ravel()[3:6]", "<M>.T.ravel()[:3]", "<M>.reshape(-1)[::4]", "np.flip(<V>)",
            "<M>.flatten()[2:5]", "np.split(<M>.ravel(), 3)[<i>]", "np.squeeze(<V>[None])",
            "(np.diagonal(<M>) * <s>)", "np.tile(<v>, 2)[2:5]", "np.atleast_2d(<V>)[0]",
            "<M>[[0, 1, 1], [2, 0, 0]]", "np.take(<M>, <i>, 1)", "np.ascontiguousarray(<M>[:, <i>])",
        ],
        "m": [
            "np.swapaxes(<M>, 0, 1)", "np.asfortranarray(<M>)", "<M>.T.copy()", "<M>.T.reshape(3, 3)",
            "(np.broadcast_to(<V>, (3, 3)) * <s>)", "<M>[:, ::-1]", "<M>[[1, 0, 1]]",
        ],
        "line": [
            "<+V1> = <v>", "<+M1> = <m>", "<V>[<i>] = <s>", "<M>[<i>, <i>] *= <s>", "<V> *= <s>",
            "np.copyto(<V>, <v>.copy())", "np.fill_diagonal(<M>, <s>)", "<M>[<M> > <c>] *= <s>", "<V> **= 2",
            "<M>[[0, 2], [1, 1]] = <v>[:2].copy()", "np.add(<v>, <s>, out=<V>, where=<V> > <c>)",
            "<M1>[[0, 1]] = <M1>[[1, 0]]", "<M1> += <M1>.T", "np.put(<V>, [2, 0], <s>)",
            "<M>.ravel()[<i>] = <s>", "<V1> += WEIGHTS / 7.3\n<V1>.sort()", "<V1>[:] = <V1>[::-1]",
            "np.cumsum(<v>, out=<V>)",
        ],
    },
    "methods": {
        "s": [
            "[lambda: <s> * each for each in <V>][0]()",
            "[<=S1> * each for <S1> in <V> for each in <v>][<i> + 2]",
            "sum(left * right for left, right in zip(<V>, reversed(<v>)))", "divmod(<s> + <c>, 0.7)[1]",
            "dict(zip('abc', <v>))['b']", "min([<s>, <s> + <c>], key=abs)", "<D>.setdefault('c', <s>)",
            "<D>.pop('b', <S>)", "{**<D>, 'b': <s>}['a']", "<L>.copy().pop(0)", "list(reversed(<L>))[1]",
        ],
        "line": [
            "<+L1> = [<s>, <S>]", "<+D1> = dict(a=<s>, v=<V>)", "<D>.update(a=<s>)", "<D> |= {'v': <v>}",
            "<L1>.append(<s>)\ndel <L1>[0]", "<L1>[:] = [<L1>[1] + <c>, <L1>[0]]\n<L1>.sort()", "<L> *= 2",
            "<L1>[0], <L1>[1] = <L1>[1], <L1>[0]", "<L1>.clear()\n<L1> += [<S>, <V>[<i>]]",
            "<L1>.append(<s>)\nwhile len(<L1>) > 2:\n    <S> *= <L1>.pop()", "<S>, *<+L1> = <v>",
            "<D1>['b'] = <D1>['a']\n<D1>['a'] *= <s>", "<+D1> = <D>", "<+D1> = copy.deepcopy(<D>)",
        ],
    },
    "nests": {
        "s": ["<R>[0][<i>]", "sum(each[<i>] for each in <R>)"],
        "v": ["<R>[0]", "<R>[-1]", "sum(<R>)", "np.sum(<R>, axis=0)"],
        "m": ["np.array((<R> * 3)[:3])"],
        "line": [
            "<+R1> = [<v>, <V>]", "<+R1> = [<v>] * 2", "<+R1> = list(<M>)", "<R>.append(<v>)", "<R>[0] = <v>",
            "<R>[-1] += <v>", "<R>[0][<i>] = <s>", "<R>[:] = <R>[::-1]", "<R>.extend([<v>])",
            "<+R1> = copy.deepcopy(<R>)", "for <=V1> in <R>[:2]:\n    <loop>", "<V>, <V> = (<R> * 2)[:2]",
            "<+R1> = [each * <s> for each in <R>[:2]]",
        ],
    },
    "exceptions": {
        "line": [
            "try:\n    <block>\n    <S> = checked(<s>, <c>)\n    <block>\nexcept ValueError:\n    <block>",
            "try:\n    <block>\n    if <t>:\n        raise KeyError\n    <block>\nexcept KeyError:\n    pass",
            "try:\n    <S> *= <s> + checked(<s>, <c>)\nexcept ValueError:\n    <block>\nelse:\n    <block>",
            "try:\n    <block>\nfinally:\n    <S> *= <s>", "with np.errstate(all='ignore'):\n    <block>",
            "with suppress(ValueError):\n    try:\n        <block>\n    finally:\n        checked(<s>, <c>)",
            "with suppress(ValueError):\n    <block>\n    <S> += checked(<s>, <c>)\n    <block>",
            "try:\n    <block>\n    raise KeyError\nexcept KeyError:\n    <block>",
            "try:\n    try:\n        <S> = checked(<s>, <c>)\n    except ValueError:\n        <block>\n"
            "        raise\n    finally:\n        <S> += <s>\nexcept ValueError:\n    <block>",
            "try:\n    for <=I1> in range(3):\n        <loop>\n        <S> += checked(<s>, <c>)\n"
            "except ValueError:\n    <S> *= <s>",
        ],
    },
}  # fmt: skip

# What the Numba back end takes.
COMPILED_FEATURES = ("zeros", "kinks", "branches", "loops", "elements", "calls")
