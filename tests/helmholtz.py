"""Traces under the causal power law, one frequency at a time. It shares no code, step, PML or fit with patops.

For waves exp(-iωt), with K = ω/c + α(ω) (tan(πy/2) + i), a pressure that starts at p0 obeys

    ρ ∇·(∇p / ρ) + K² p = i K² p0 / ω
"""

import numpy as np
from scipy import fft
from scipy.sparse.linalg import LinearOperator, bicgstab

# The frequencies are complex, so that what outlasts the period comes round again weaker by this many nepers.
_DAMPING = 9.0


def helmholtz_traces(case, p0):
    """Return the (receivers, samples) pressures for one of the 2D reference cases, away from the source."""
    dx, dt, power = (float(case[key]) for key in ("spacing", "dt", "absorption_power"))
    times = dt * np.arange(case["pressure"].shape[1])
    # The grid is periodic, and so wide that nothing gets round it within the record.
    shape = [fft.next_fast_len(n + int(case["sound_speed"].max() * times[-1] / dx)) for n in p0.shape]
    margins = [((wide - n) // 2, wide - n - (wide - n) // 2) for wide, n in zip(shape, p0.shape, strict=True)]
    speed, density, decibels = (
        np.pad(case[key].astype(float), margins, "edge") for key in ("sound_speed", "density", "absorption")
    )
    source = np.pad(p0, margins)
    kx, ky = np.meshgrid(*(2 * np.pi * fft.fftfreq(n, dx) for n in shape), indexing="ij", sparse=True)
    places = case["positions"] + dx * np.array(
        [n // 2 + before for n, (before, _) in zip(p0.shape, margins, strict=True)]
    )
    across, along = np.exp(1j * places[:, :1] * kx.T), np.exp(1j * places[:, 1:] * ky)
    period = 2 * times[-1]
    highest = 0.9 * np.pi * speed.min() / dx
    omegas = 2 * np.pi * (np.arange(highest * period / (2 * np.pi)) + 0.5) / period + 1j * _DAMPING / period

    def spectrum_at(omega):
        nepers = decibels * 100 * np.log(10) / 20 * (omega / (2e6 * np.pi)) ** power
        squared = (omega / speed + nepers * (np.tan(np.pi * power / 2) + 1j)) ** 2
        in_uniform = 1 / (squared.mean() - kx**2 - ky**2)

        def left_side(flat):
            spectrum = in_uniform * flat.reshape(shape)
            total = fft.fft2(squared / density * fft.ifft2(spectrum))
            for axis, k in enumerate((kx, ky)):
                # The density lies half way between its cells, as in k-Wave.
                ahead, between = 1j * k * np.exp(0.5j * k * dx), (density + np.roll(density, -1, axis)) / 2
                total -= ahead.conj() * fft.fft2(fft.ifft2(ahead * spectrum) / between)
            return total.ravel()

        right_side = fft.fft2(1j * squared / density * source / omega).ravel()
        scale = np.linalg.norm(right_side)
        solved, failed = bicgstab(
            LinearOperator((source.size,) * 2, left_side, dtype=complex), right_side / scale, rtol=1e-6
        )
        assert not failed
        return np.sum(across @ (scale * in_uniform * solved.reshape(shape)) * along, axis=1) / source.size

    return (
        2
        / period
        * (np.column_stack([spectrum_at(omega) for omega in omegas]) @ np.exp(-1j * np.outer(omegas, times))).real
    )
