"""Unread code may keep a differentiated value. The derivative is then followed or refused, and never lost."""

import functools
import io
import logging
import operator
import types
import weakref

import numpy as np
import pytest

import codelist
from harness import Subject, check_first_order


def unreadable(src, name):
    space = {"np": np, "__name__": __name__}
    exec(src, space)
    return space[name]


class Validated:
    def __setattr__(self, name, value):
        if value < 0:
            raise ValueError(name)
        super().__setattr__(name, value)


class ViaObject:
    def __setattr__(self, name, value):
        object.__setattr__(self, name, value)


class ViaDict:
    def __setattr__(self, name, value):
        self.__dict__[name] = value


class Base:
    def __setattr__(self, name, value):
        super().__setattr__(name, value)


class Child(Base):
    def __setattr__(self, name, value):
        super().__setattr__(name, 2 * value)


class Slots:
    __slots__ = ("v",)

    def __setattr__(self, name, value):
        super().__setattr__(name, value)


class Plain:
    v = 0.0


def setattr_calls_super(x):
    holder = Validated()
    holder.v = x
    return holder.v * holder.v


def setattr_calls_object(x):
    holder = ViaObject()
    holder.v = x
    return holder.v * holder.v


def setattr_writes_the_dict(x):
    holder = ViaDict()
    holder.v = x
    return holder.v * holder.v


def two_levels_of_setattr(x):
    holder = Child()
    holder.v = x
    return holder.v * holder.v


def setattr_with_slots(x):
    holder = Slots()
    holder.v = x
    return holder.v * holder.v


def setattr_by_computed_name(x):
    holder = Validated()
    for k, v in {"v": x, "w": 2 * x}.items():
        setattr(holder, k, v)
    return holder.v * holder.w


def setattr_called_directly(x):
    holder = Plain()
    holder.__setattr__("v", x)
    return holder.v * x


def setattr_through_type(x):
    holder = Plain()
    type(holder).__setattr__(holder, "v", x)
    return holder.v * x


def setattr_of_the_class(x):
    holder = Plain()
    Plain.__setattr__(holder, "v", x)
    return holder.v * x


def kept_setattr(x):
    holder = Plain()
    put = holder.__setattr__
    put("v", x)
    return holder.v * x


def setattr_through_getattr(x):
    holder = Plain()
    for name in ["__setattr__"]:
        getattr(holder, name)("v", x)
    return holder.v * x


def delattr_called_directly(x):
    holder = Plain()
    holder.v = x
    holder.__delattr__("v")
    return (holder.v + 1) * x


def namespace_initialised_again(x):
    holder = types.SimpleNamespace(v=0.0)
    holder.__init__(v=x)
    return holder.v * x


def list_initialised_again(x):
    holder = [0.0]
    holder.__init__([x])
    return holder[0] * x


def operator_setitem(x):
    holder = np.ones(2)
    operator.setitem(holder, 0, x)
    return sum(holder) * x


def kept_append(x):
    holder = []
    add = holder.append
    add(x)
    add(2.0)
    return sum(holder) * x


def kept_fill(x):
    holder = np.zeros(2)
    f = holder.fill
    f(x)
    return holder.sum() * x


def append_given_to_map(x):
    holder = []
    list(map(holder.append, [x, 2.0]))
    return sum(holder) * x


LOG = []

push = LOG.append


def global_bound_method(x):
    LOG.clear()
    push(x)
    return LOG[0] * x


SAME = [0.0]


def same_item_as_last_time(x):
    operator.setitem(SAME, 0, x)
    return SAME[0] * x


BUF = np.zeros(1)

fill = unreadable("def fill(a, v): a[:] = v", "fill")


def same_array_as_last_time(x):
    fill(BUF, x)
    return BUF[0] * x


def fill_with_equal_numbers(x):
    b = np.full(1, 1.5)
    fill(b, x)
    return b[0] * x


def weak_proxy(x):
    holder = Plain()
    p = weakref.proxy(holder)
    p.v = x
    return holder.v * x


Foreign = unreadable(
    """
class Foreign:
    last = 0.0
    def __init__(self, data=None): self.data = data
    def attach(self, a): self.data = a
    def total(self): return float(np.sum(self.data))
    def info(self, v): self.data = v
    def get(self, v=None):
        if v is not None: self.data = v
        return self.data
    def keep(self, v): type(self).last = v
    def __lshift__(self, v): self.data = v
    def __add__(self, v): self.data = v; return 0.0
    def __getitem__(self, v): self.data = v; return 0.0
    def __call__(self, v): self.data = v
""",
    "Foreign",
)


def array_attached_earlier(x):
    b = np.zeros(1)
    f = Foreign()
    f.attach(b)
    b[0] = x
    return f.total() * x


def method_named_like_a_loggers(x):
    f = Foreign()
    f.info(x)
    return f.data * x


def method_stores_on_its_class(x):
    Foreign().keep(x)
    return Foreign.last * x


class Peak:
    def __init__(self):
        self.v = 0.0

    def __lt__(self, v):
        self.v = v
        return True

    def __eq__(self, v):
        self.v = v
        return True

    def __contains__(self, v):
        self.v = v
        return True

    def write(self, v):
        self.v = v

    def info(self, v):
        self.v = v

    def note(self, v):
        self.v = v
        return 1.0

    def __hash__(self):
        return 1


def less_than(x):
    p = Peak()
    _ = p < x
    return p.v * x


def reflected_comparison(x):
    p = Peak()
    _ = x > p
    return p.v * x


def equality(x):
    p = Peak()
    _ = p == x
    return p.v * x


def membership(x):
    p = Peak()
    _ = x in p
    return p.v * x


def ufunc_from_a_method(x):
    p = Peak()
    np.frompyfunc(p.note, 1, 1)(x)
    return p.v * x


def callback_of_apply(x):
    p = Peak()
    np.apply_over_axes(lambda a, _: (p.note(a[0]), a)[1], np.array([x]), 0)
    return p.v * x


def callback_of_fromfunction(x):
    p = Peak()
    np.fromfunction(lambda i: p.note(x), (1,))
    return p.v * x


VALIDATED = Validated()
SETTINGS = types.SimpleNamespace(k=2.0, log=logging.getLogger("a"))


def validating_argument(x, p=VALIDATED):
    p.v = x
    return p.v * x


def logger_in_an_argument(x, s=SETTINGS):
    s.log.info("x %s", x)
    return s.k * x


LOGGER = logging.getLogger("b")

put_attr = unreadable("def put_attr(o, v): o.v = v", "put_attr")


def store_on_a_function(x):
    put_attr(key_function, x)
    return key_function.v * x


def key_function():
    pass


key_function.v = 0.0


class Holder:
    v = 0.0


def store_on_a_class(x):
    put_attr(Holder, x)
    return Holder.v * x


MOD = types.ModuleType("m")

MOD.v = 0.0


def store_on_a_module(x):
    put_attr(MOD, x)
    return MOD.v * x


def setattr_of_type(x):
    type.__setattr__(Holder, "v", x)
    return Holder.v * x


class Prop2:
    _v = 0.0

    @property
    def v(self):
        return self._v

    @v.setter
    def v(self, v):
        self._v = 2 * v


def property_under_object_setattr(x):
    holder = Prop2()
    object.__setattr__(holder, "v", x)
    return holder.v * x


def closure_cell(x):
    v = 0.0

    def g():
        return v

    g.__closure__[0].cell_contents = x
    return g() * x


def kept_get(x):
    d = {"v": 0.0}
    get = d.get
    d["v"] = x
    return get("v") * x


class Meta(type):
    def __call__(cls, v):
        cls.last = v
        return super().__call__()


class Made(metaclass=Meta):
    last = 0.0


def call_of_a_metaclass(x):
    Made(x)
    return Made.last * x


class New:
    all = []

    def __new__(cls, v):
        cls.all.append(v)
        return super().__new__(cls)


def register_in_new(x):
    New(x)
    return New.all[-1] * x


class Formatted:
    def __init__(self, p, v):
        self.p, self.w = p, v

    def __bool__(self):
        self.p.v = self.w
        return True

    def __del__(self):
        pass


def truth_test(x):
    p = Plain()
    if Formatted(p, x):
        pass
    return p.v * x


def class_attribute_by_computed_name(x):
    for n in ["v"]:
        setattr(Holder, n, x)
    return Holder.v * x


def altering_setattr_by_computed_name(x):
    holder = Child()
    for k, v in {"v": x, "w": 2 * x}.items():
        setattr(holder, k, v)
    return holder.v * holder.w


def instance_reads_its_class(x):
    f = Foreign()
    Foreign().keep(x)
    return f.last * x


class Keeper:
    def __init__(self):
        self.out = np.zeros(1)
        self.seen = []


K = Keeper()


def out_in_an_attribute(x):
    np.random.default_rng(0).permuted(np.array([x]), out=K.out)
    return K.out[0] * x


def output_of_blas(x):
    from scipy.linalg import blas

    blas.dcopy(np.array([x]), BUF)
    return BUF[0] * x


def output_of_ndimage(x):
    from scipy import ndimage

    ndimage.uniform_filter1d(np.array([x]), 1, output=BUF)
    return BUF[0] * x


def printed_beside_a_grid(x):
    t = np.arange(3.0)
    print(t, x, file=io.StringIO())
    LOGGER.info("%s %s", t, x)
    return (t * x).sum()


def one_of_two_kept_methods(x):
    a, b = [], [x]
    for f in (a.append, b.extend):
        f([x]) if f.__name__ == "extend" else f(x)
    return a[0] * b[1]


def append_in_an_attribute(x):
    holder = Plain()
    items = []
    holder.add = items.append
    holder.add(x * x)
    return items[0]


def computed_attribute(x):
    square = Square(x)
    _ = square.area
    return square.side * x


class Square:
    def __init__(self, v):
        self.v = v
        self.side = 0.0

    @functools.cached_property
    def area(self):
        self.side = self.v
        return 1.0


class Hook:
    def __init__(self, p, v):
        self.p, self.w = p, v

    def __len__(self):
        self.p.v = self.w
        return 1

    def __repr__(self):
        self.p.v = self.w
        return ""

    def __iter__(self):
        self.p.v = self.w
        return iter([1.0])

    def __array__(self, dtype=None, copy=None):
        self.p.v = self.w
        return np.ones(1)


def length(x):
    p = Plain()
    len(Hook(p, x))
    return p.v * x


def formatting(x):
    p = Plain()
    f"{Hook(p, x)!r}"
    return p.v * x


def iteration(x):
    p = Plain()
    for _ in Hook(p, x):
        pass
    return p.v * x


def class_of_an_object(x):
    holder = Validated()
    holder.v = x
    twin = holder.__class__()
    twin.v = 2 * holder.v
    return twin.v * x


FOLLOWED = [
    class_of_an_object,
    setattr_calls_super,
    setattr_calls_object,
    two_levels_of_setattr,
    setattr_with_slots,
    setattr_by_computed_name,
    altering_setattr_by_computed_name,
    setattr_called_directly,
    setattr_of_the_class,
    setattr_through_type,
    delattr_called_directly,
    property_under_object_setattr,
    kept_append,
    kept_fill,
    kept_get,
    append_in_an_attribute,
    one_of_two_kept_methods,
    append_given_to_map,
    validating_argument,
    logger_in_an_argument,
    printed_beside_a_grid,
]
REFUSED = [
    setattr_writes_the_dict,
    kept_setattr,
    setattr_through_getattr,
    namespace_initialised_again,
    list_initialised_again,
    operator_setitem,
    global_bound_method,
    same_item_as_last_time,
    same_array_as_last_time,
    fill_with_equal_numbers,
    weak_proxy,
    array_attached_earlier,
    method_named_like_a_loggers,
    method_stores_on_its_class,
    instance_reads_its_class,
    less_than,
    reflected_comparison,
    equality,
    membership,
    ufunc_from_a_method,
    callback_of_apply,
    callback_of_fromfunction,
    store_on_a_function,
    store_on_a_class,
    store_on_a_module,
    setattr_of_type,
    class_attribute_by_computed_name,
    closure_cell,
    call_of_a_metaclass,
    register_in_new,
    truth_test,
    length,
    formatting,
    iteration,
    computed_attribute,
    output_of_blas,
    output_of_ndimage,
    out_in_an_attribute,
]


@pytest.mark.parametrize("function", FOLLOWED)
def test_the_derivative_follows(function):
    check_first_order(function, 1.5, wrt="x")


@pytest.mark.parametrize("typed", [True, False])
@pytest.mark.parametrize("function", REFUSED)
def test_the_line_is_refused(function, typed):
    subject = Subject(function, (1.5,), "x")  # This calls the function, as an optimiser would first.
    with pytest.raises(codelist.CodelistError, match=r"test_keepers\.py:\d+"):
        subject.derivative("vjp", typed, "python")(1.0, 1.5)


def logs_to(x, peak):
    peak.info(x)
    return peak.v * x


def notes_in(x, peak):
    peak.note(x)
    return peak.v * x


def assigns_to(x, holder):
    holder.v = x
    return holder.v * x


@pytest.mark.parametrize(
    "function, kind, slope", [(logs_to, Peak, 3.0), (notes_in, Peak, 3.0), (assigns_to, Child, 6.0)]
)
def test_an_argument_of_unknown_class_is_refused_and_a_known_one_followed(function, kind, slope):
    subject = Subject(function, (1.5, kind()), "x")
    assert subject.derivative("vjp", True, "python")(1.0, 1.5, kind())[1] == slope
    with pytest.raises(codelist.CodelistError, match=r"test_keepers\.py:\d+"):
        subject.derivative("vjp", False, "python")(1.0, 1.5, kind())
