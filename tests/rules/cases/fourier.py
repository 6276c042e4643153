import numpy as np
from numpy import fft

from rule_cases import case, sample

V, M, CUBE = sample(6), sample(4, 5), sample(2, 3, 4)


def spun(a):
    return np.exp((0.3 + 1j) * a)


def mixed(z):
    return z.real + 0.5 * z.imag


CASES = [
    case("numpy.fft.fft", lambda a: np.abs(fft.fft(a)), V),
    case("numpy.fft.fft", lambda a: mixed(fft.fft(spun(a), 6, 0, "ortho")), M),
    case("numpy.fft.ifft", lambda a: mixed(fft.ifft(spun(a), n=3, norm="forward")), M),
    case("numpy.fft.rfft", lambda a: (mixed(fft.rfft(a)), mixed(fft.rfft(a, axis=0))), M),
    case("numpy.fft.rfft", lambda a: (mixed(fft.rfft(a, 9, norm="ortho")), mixed(fft.rfft(a, 4))), V),
    case("numpy.fft.irfft", lambda a: (fft.irfft(spun(a)), fft.irfft(a, 5, 0), fft.irfft(spun(a), 13)), M),
    case("numpy.fft.irfft", lambda a: fft.irfft(fft.rfft(a) ** 2, len(a)), V),
    case("numpy.fft.hfft", lambda a: (fft.hfft(spun(a)), fft.hfft(spun(a), 7, norm="forward")), V),
    case("numpy.fft.ihfft", lambda a: (mixed(fft.ihfft(a)), mixed(fft.ihfft(a, 7, 0, "ortho"))), M),
    case("numpy.fft.fft2", lambda a: mixed(fft.fft2(a)), CUBE),
    case("numpy.fft.ifft2", lambda a: mixed(fft.ifft2(spun(a), (3, 6))), M),
    case("numpy.fft.fftn", lambda a: mixed(fft.fftn(spun(a), (5, -1), (-1, 0), "forward")), CUBE),
    case("numpy.fft.ifftn", lambda a: mixed(fft.ifftn(a)), CUBE),
    case("numpy.fft.rfft2", lambda a: mixed(fft.rfft2(a)), M),
    case("numpy.fft.rfftn", lambda a: (mixed(fft.rfftn(a, (3, 5), (2, 1))), mixed(fft.rfftn(a[0, 0]))), CUBE),
    case("numpy.fft.irfft2", lambda a: fft.irfft2(spun(a), s=(5, 5), norm="ortho"), M),
    case("numpy.fft.irfftn", lambda a: fft.irfftn(spun(a), axes=(1,)), M),
    case("numpy.fft.irfftn", lambda a: (fft.irfftn(spun(a)), fft.irfftn(a, axes=(2, 1))), CUBE),
    case("numpy.fft.fftshift", lambda a: fft.fftshift(a), M),
    case("numpy.fft.ifftshift", lambda a: fft.ifftshift(a, axes=-1), M),
    case("numpy.fft.fftfreq", lambda d: fft.fftfreq(5, d) + fft.fftfreq(5), 0.5),
    case("numpy.fft.rfftfreq", lambda d: fft.rfftfreq(6, d=d), 0.5),
    case("numpy.fft.fftfreq", lambda d: fft.fftfreq(3, d), sample(2, 1)),
]
