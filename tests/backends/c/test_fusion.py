"""Random array programs, full of overlapping views and updates in place, agree with the Python back end.

Their arrays are too long to be unrolled, so they go through fusion, vector loops and the undoing of stores.
For a longer search than the suite's, set `FUSION_SEEDS` to a range such as `100:400`.
"""

import os
import random

import numpy as np
import pytest
from backends.c.kernel_counts import outcomes

import codelist

# In these forms, M stands for a matrix, V for a vector and S for a scalar; m, v and s for a variable.
FORMS = {
    "M": """(M+M) (M*M) (M-V) (M*V[:,None]) (M*S) np.tanh(M) np.sin(M) M.T M[::-1] M[:,::-1] np.roll(M,1,0)
        np.roll(M,-2,1) np.where(M>0.1,M,M) np.outer(V,V) (M@M/n) M[picks] M[:,picks] np.cumsum(M/n,axis=1)
        np.pad(M[1:,:-1],((1,0),(0,1))) np.pad(M,1,mode='edge')[2:,:-2] (M/(2+np.cos(M))) np.maximum(M,M)
        np.exp(-M**2) np.vstack([M[2:],M[:2]]) M.copy() np.diag(V)""",
    "V": """(V+V) (V*V) (V*S) np.tanh(V) V[::-1] M[1] M[:,-2] M[k] M.mean(axis=0) M.mean(axis=1) M.max(axis=1)
        (M@V/n) (V@M/n) V[picks] np.diag(M) np.roll(V,k) np.concatenate([V[1:],V[:1]]) np.cumsum(V/n)
        np.sqrt(1+V**2) M[picks,picks]""",
    "S": "(S+S) (S*S) np.cos(S) V[2] V[k] M[k,-1] V.mean() M.mean() (V@V/n) V.min() M[M>0].sum()/n**2",
}
LINES = """
    m=M m=M v=V v=V s=S m+=M m*=np.cos(M) v-=V v*=np.cos(V) m[1:]+=M[:-1] m[:,:-1]=M[:,1:] m[k]=V m[:,k]+=V
    m[1:-1,1:-1]+=0.2*(m[2:,1:-1]+m[1:-1,:-2]-M[1:-1,1:-1]) m[::2]*=np.cos(S) v[1:]=V[:-1] v[:-2]+=V[2:]
    m[k,1]=S v[k]+=S v[picks]=V np.add.at(v,picks,V) np.add.at(m,picks,M) m[M>0.2]=S m[...]=M
    np.fill_diagonal(m,S) a,b=b,a u,w=w,u
""".split()
INNER_LOOPS = [
    "for j in range(1, n): v[j] = np.tanh(v[j-1] * S + V[j])",
    "for j in range(n): m[j, :j] += np.tanh(m[:j, j] * v[j])",
    "for j in range(n): s = s + 0.1 * v[j] * M[j, k]",
    "for j in range(n - 1): m[j] = np.sin(m[j+1] + V)",
]
VARIABLES = {"m": "abc", "v": "uw", "s": "pq"}
HEAD = """import numpy as np
def f(x, y, z, picks):
    n, k = len(y), 1
    a, b, c, u, w, p, q = x.copy(), x * x, x + y, y.copy(), y * z, z, 0.3
"""
TAIL = "    return np.sum(np.sin(a + 2 * b + 3 * c) * x) + np.sin(u + 2 * w) @ y + np.sin(p + 2 * q)\n"


def filled(form, rng, depth):
    """Replaces each one-letter name of a kind by a variable, or by a form of that kind."""
    text = ""
    for before, letter, after in zip(f" {form}", form, f"{form[1:]} "):
        if letter not in "MVSmvs" or before.isalpha() or after.isalpha():
            text += letter
        elif letter.islower() or depth == 0 or rng.random() < 0.35:
            text += rng.choice(VARIABLES[letter.lower()])
        else:
            text += f"({filled(rng.choice(FORMS[letter].split()), rng, depth - 1)})"
    return text


def random_lines(rng, count, indent):
    forms = [rng.choice(INNER_LOOPS if rng.random() < 0.1 else LINES) for _ in range(count)]
    # A view of a diagonal cannot be written, and a view that is carried round a loop stays in Python.
    forms = [f"{form}+0" if form in ("m=M", "v=V") and rng.random() < 0.9 else form for form in forms]
    return "".join(f"{'    ' * indent}{filled(form, rng, 2)}\n" for form in forms)


def random_source(rng):
    loop = "    for k in range(n - 3 if n < 9 else 5):\n" + random_lines(rng, rng.randint(1, 4), 2)
    if rng.random() < 0.4:
        loop += f"        if k % 2 or {filled('S', rng, 1)} > 0.2:\n" + random_lines(rng, 2, 3)
    before, after = (random_lines(rng, rng.randint(0, 3), 1) for _ in range(2))
    return HEAD + before + (loop if rng.random() < 0.8 else "") + after + TAIL


def flat(result):
    return np.concatenate([flat(part) for part in result]) if isinstance(result, tuple) else np.ravel(result)


SEEDS = range(*map(int, os.environ.get("FUSION_SEEDS", "0:16").split(":")))


@pytest.mark.parametrize("seed", SEEDS)
def test_fused_loops_mean_what_the_lines_mean(seed, module_from):
    source, numbers = random_source(random.Random(seed)), np.random.default_rng(seed)
    model = module_from(source).f
    mode = codelist.jvp if seed % 4 == 0 else codelist.value_and_grad
    in_c, in_python = (mode(model, ("x", "y", "z"), backend=backend) for backend in ("c", "python"))
    for n in (5, 19, 70):
        point = numbers.uniform(-1, 1, (n, n)), numbers.uniform(-1, 1, n), 0.7
        args = [*([point] if mode is codelist.jvp else []), *point, numbers.integers(-n, n, n)]
        try:
            expected = flat(in_python(*args))
        except (ValueError, codelist.CodelistError):
            pytest.skip("Python raises, at a store into a view that is read-only")
        found = flat(in_c(*args))
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9 * abs(expected).max(), err_msg=source)
    if not outcomes(in_c)["completed"]:
        assert seed not in range(16), "the suite's own seeds are known to compile"
        pytest.skip("nothing was compiled")
