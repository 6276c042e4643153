"""Transposes the discrete Fourier transforms. The matrix of a complex transform is symmetric."""

from typing import Any

import numpy as np

from codelist.templates.helpers.core.refusal import refuse


def cropped_or_padded(values: Any, shape: tuple[int, ...]) -> Any:
    """The transpose of what a transform does to an input of another length."""
    if values.shape == shape:
        return values
    common = tuple([slice(min(found, wanted)) for found, wanted in zip(values.shape, shape)])
    resized = np.zeros(shape, values.dtype)
    resized[common] = values[common]
    return resized


def opposite_norm(norm: Any) -> Any:
    """Under which the inverse transform has the factor that this one has under `norm`."""
    return "ortho" if norm == "ortho" else "backward" if norm == "forward" else "forward"


def bin_multiplicities(length: int, axis: int, spectrum: Any) -> Any:
    """How many bins of the full spectrum each bin of the half spectrum stands for."""
    counts = np.ones(length // 2 + 1, spectrum.real.dtype)
    counts[1 : (length + 1) // 2] = 2
    return np.reshape(counts, (-1,) + (1,) * (spectrum.ndim - 1 - axis % spectrum.ndim))


def rfft_adjoint(seed: Any, n: Any, axis: int, norm: Any, shape: tuple[int, ...]) -> Any:
    length = shape[axis] if n is None or n == -1 else n
    spectrum = np.conj(seed) / bin_multiplicities(length, axis, seed)
    return cropped_or_padded(np.fft.irfft(spectrum, length, axis, opposite_norm(norm)), shape)


def irfft_adjoint(seed: Any, axis: int, norm: Any) -> Any:
    """At the length of the half spectrum that the transform used."""
    spectrum = np.conj(np.fft.rfft(np.real(seed), None, axis, opposite_norm(norm)))
    return spectrum * bin_multiplicities(seed.shape[axis], axis, spectrum)


def transformed_axes(s: Any, axes: Any, rank: int, line: str) -> list[int]:
    if axes is None:
        return list(range(0 if s is None else rank - len(s), rank))
    listed = [axis % rank for axis in axes]
    if not listed or len(set(listed)) < len(listed):
        refuse(line, "a Fourier transform is differentiated only over one or more distinct axes")
    return listed


def rfftn_adjoint(seed: Any, s: Any, axes: list[int], norm: Any, shape: tuple[int, ...]) -> Any:
    spectrum = np.fft.fftn(seed, None, axes[:-1], norm) if len(axes) > 1 else seed
    return rfft_adjoint(spectrum, None if s is None else s[-1], axes[-1], norm, shape)


def irfftn_adjoint(seed: Any, axes: list[int], norm: Any) -> Any:
    spectrum = irfft_adjoint(seed, axes[-1], norm)
    return np.fft.ifftn(spectrum, None, axes[:-1], norm) if len(axes) > 1 else spectrum
