"""States the rules for NumPy's discrete Fourier transforms."""

from codelist.rules.conditions import has_rank
from codelist.rules.model import Condition, Dtype, Rule, Shape, constant, linear

_ONE_AXIS = "a, n=None, axis=-1, norm=None"
_TWO_AXES = "a, s=None, axes=(-2, -1), norm=None"
_ALL_AXES = "a, s=None, axes=None, norm=None"
_AXES = "transformed_axes(s, axes, len(shape(a)), line)"


def _transform(name: str, parameters: str, dtype: Dtype, transpose: str) -> list[Rule]:
    adjoint = {"a": f"cropped_or_padded({transpose}, shape(a))"}
    return linear(f"numpy.fft.{name}", parameters, "like", adjoint, dtype=dtype, indices=("n", "s"))


def _over_axes(name: str, dtype: Dtype, transpose: str) -> list[Rule]:
    return [
        *_transform(f"{name}2", _TWO_AXES, dtype, transpose),
        *_transform(f"{name}n", _ALL_AXES, dtype, transpose),
    ]


def _frequencies(shape: Shape, when: Condition | None) -> list[Rule]:
    return linear(
        "numpy.fft.fftfreq numpy.fft.rfftfreq",
        "n, d",
        shape,
        {"d": "-unbroadcast(seed * result, shape(d)) / d"},
        tangents={"d": "-seed * result / d"},
        dtype="float",
        indices=("n",),
        when=when,
    )


RULES: list[Rule] = [
    *_transform("fft", _ONE_AXIS, "complex", "np.fft.fft(seed, None, axis, norm)"),
    *_transform("ifft", _ONE_AXIS, "complex", "np.fft.ifft(seed, None, axis, norm)"),
    *_transform("rfft", _ONE_AXIS, "complex", "rfft_adjoint(seed, n, axis, norm, shape(a))"),
    *_transform("irfft", _ONE_AXIS, "float64", "irfft_adjoint(seed, axis, norm)"),
    *_transform("hfft", _ONE_AXIS, "float64", "np.conj(irfft_adjoint(seed, axis, opposite_norm(norm)))"),
    *_transform(
        "ihfft", _ONE_AXIS, "complex", "rfft_adjoint(np.conj(seed), n, axis, opposite_norm(norm), shape(a))"
    ),
    *_over_axes("fft", "complex", f"np.fft.fftn(seed, None, {_AXES}, norm)"),
    *_over_axes("ifft", "complex", f"np.fft.ifftn(seed, None, {_AXES}, norm)"),
    *_over_axes("rfft", "complex", f"rfftn_adjoint(seed, s, {_AXES}, norm, shape(a))"),
    *_over_axes("irfft", "float64", f"irfftn_adjoint(seed, {_AXES}, norm)"),
    *linear("numpy.fft.fftshift", "x, axes=None", "like", {"x": "np.fft.ifftshift(seed, axes)"}),
    *linear("numpy.fft.ifftshift", "x, axes=None", "like", {"x": "np.fft.fftshift(seed, axes)"}),
    *constant("numpy.fft.fftfreq numpy.fft.rfftfreq", "vector", "float64", parameters="n"),
    *_frequencies("vector", has_rank("d", 0, 1)),
    *_frequencies("array", None),
]
