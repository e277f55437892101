"""Tan et al. (2021) with dense matrices and traces, one bandpower at a time."""

import itertools

import numpy as np


def delays(freqs):
    return np.fft.fftshift(np.fft.fftfreq(len(freqs), freqs[1] - freqs[0]))


def q_dft(freqs):
    """Q^α[i, j] = exp(2πi τ_α (ν_i − ν_j))"""
    return np.exp(2j * np.pi * delays(freqs)[:, None, None] * (freqs[:, None] - freqs))


def estimator_matrices(freqs, weighting_1, weighting_2):
    """E^α = M_α R_1† Q^α R_2, with M_α from the response Q^β / (N Δν) to unit power."""
    q = q_dft(freqs)
    response = q.sum(axis=0) / (len(freqs) * (freqs[1] - freqs[0]))
    raw = weighting_1.conj().T @ q @ weighting_2
    return raw / np.einsum("aij,ji->a", raw, response).real[:, None, None]


def signal_covariance(freqs, x_1, x_2, weighting_1, weighting_2):
    """The weighted data's C_signal, with the non-negative prior applied in delay space."""
    fourier = np.exp(-2j * np.pi * np.outer(delays(freqs), freqs - freqs[0]))
    a, b = weighting_1 @ x_1, weighting_2 @ x_2
    in_delay = fourier @ (np.outer(a, b.conj()) + np.outer(b, a.conj())) @ fourier.conj().T / 2
    kept = np.diag(in_delay).real > 0
    back = np.linalg.inv(fourier)
    return back @ (in_delay * np.outer(kept, kept)) @ back.conj().T


def one_pair(freqs, x_1, x_2, weighting_1, weighting_2, noise_1, noise_2):
    """Power, and its covariance without and with the signal term."""
    e = estimator_matrices(freqs, weighting_1, weighting_2)
    q = q_dft(freqs)
    raw = weighting_1.conj().T @ q @ weighting_2
    m = np.einsum("aij,aij->a", raw.conj(), e).real / np.einsum("aij,aij->a", raw.conj(), raw).real
    # The same estimator, acting on data that are already weighted.
    weighted = m[:, None, None] * q
    signal = signal_covariance(freqs, x_1, x_2, weighting_1, weighting_2)

    def traces(matrices, c_22, c_11):
        return np.array(
            [[np.trace(a @ c_22 @ b.conj().T @ c_11).real / 2 for b in matrices] for a in matrices]
        )

    def as_seen_by(weighting):
        """The paper gives both streams the product's sky. Each has its own, through its flags."""
        own = np.einsum("aii->a", weighting.conj().T @ q @ weighting).real
        share = np.sqrt(own / np.einsum("aii->a", raw).real)
        return np.outer(share, share)

    noise = traces(e, noise_2, noise_1)
    first, second = (
        weighting_1 @ noise_1 @ weighting_1.conj().T,
        weighting_2 @ noise_2 @ weighting_2.conj().T,
    )
    cross = as_seen_by(weighting_2) * traces(weighted, signal, first)
    cross += as_seen_by(weighting_1) * traces(weighted, second, signal)
    return x_1.conj() @ e @ x_2, noise, noise + cross


def radiometer_p_n(freqs, r_1, r_2, variance_1, variance_2):
    """P_N = scalar T_1 T_2 / (t √2), for T² = variance Δν t, averaged with the weights r²."""
    width = freqs[1] - freqs[0]
    t_1, t_2 = (
        np.average(np.sqrt(variance * width), weights=r**2)
        for r, variance in ((r_1, variance_1), (r_2, variance_2))
    )
    return t_1 * t_2 / np.sqrt(2) * np.sqrt((r_1 @ r_1) * (r_2 @ r_2)) / (r_1 @ r_2)


def stream_pairs(splits, baselines, pairing):
    """Each pair of (split, baseline) streams, once."""
    for a, b in itertools.combinations(np.ndindex(splits, baselines), 2):
        wanted = {"cross-baseline": a[1] != b[1], "same-baseline": a[1] == b[1], "all": True}
        if wanted[pairing] and (a[0] != b[0] or splits == 1):
            yield a, b


def window(freqs, weighting_1, weighting_2):
    """W[α, β] = tr(E^α Q^β) for bands of finite width, with rows that sum to one."""
    channel = np.arange(len(freqs))
    bands = q_dft(freqs) * np.sinc((channel[:, None] - channel) / len(freqs))
    e = estimator_matrices(freqs, weighting_1, weighting_2)
    traces = np.einsum("aij,bji->ab", e, bands).real
    return traces / traces.sum(axis=1, keepdims=True)


def general_covariance(e_12, c, u, g):
    """The covariance appendix, trace by trace. `c`, `u` and `g` are keyed by 11, 22, 12 and 21."""
    e_21 = e_12.conj().transpose(0, 2, 1)
    plain, mixed, starred = np.zeros((3, len(e_12), len(e_12)), complex)
    for a, b in np.ndindex(plain.shape):
        plain[a, b] = np.trace(
            e_12[a] @ u[22] @ e_21[b].conj() @ g[11] + e_12[a] @ c[21] @ e_12[b] @ c[21]
        )
        mixed[a, b] = np.trace(
            e_12[a] @ u[21] @ e_12[b].conj() @ g[21] + e_12[a] @ c[22] @ e_21[b] @ c[11]
        )
        starred[a, b] = np.trace(
            e_21[a] @ u[11] @ e_12[b].conj() @ g[22] + e_21[a] @ c[12] @ e_21[b] @ c[12]
        )
    # The paper prints +1/4 for the imaginary parts; its own variance formula has −1/4.
    return (plain + mixed + mixed.T + starred).real / 4, -(
        plain - mixed - mixed.T + starred
    ).real / 4
