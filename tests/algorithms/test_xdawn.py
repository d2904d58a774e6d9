import numpy as np
import pytest

from p300flow import Examples
from p300flow.algorithms.subspace import fit_subspace
from p300flow.algorithms.xdawn import signal_power, target_response
from p300flow.decoding.features.xdawn import Xdawn

N_TIMES = 30


def design(onsets, length):
    matrix = np.zeros((length, N_TIMES))
    for onset in onsets:
        matrix[onset : onset + N_TIMES] += np.eye(N_TIMES)
    return matrix


def session(noise=1.0, steps=(7, 10)):
    random = np.random.default_rng(1)
    onsets = np.cumsum([0, *random.integers(*steps, 400)])
    is_target = random.random(len(onsets)) < 1 / 6
    length = onsets[-1] + N_TIMES
    designs = design(onsets[is_target], length), design(onsets, length)
    target, common = random.normal(size=(2, N_TIMES, 6))
    signal = designs[0] @ target + designs[1] @ common + noise * random.normal(size=(length, 6))
    return signal, onsets, is_target, designs, target


def cut(signal, onsets):
    return np.array([signal[onset : onset + N_TIMES] for onset in onsets])


def fit(signal, onsets, is_target, **parameters):
    """At one sample a second, so that durations count samples."""
    examples = Examples(1.0, ("",) * signal.shape[1], cut(signal, onsets), onsets * 1.0, is_target, onsets * 0, [])
    return Xdawn(**{"duration": N_TIMES} | parameters).fit(examples)


@pytest.mark.parametrize(
    ("parameters", "n_target", "n_common"),
    [
        ({}, 30, 30),
        ({"variant": "mono"}, 30, 0),
        ({"duration": 20, "common_duration": 30}, 20, 30),
        ({"common_duration": 9}, 30, 9),
    ],
)
def test_agreement_with_the_papers_qr_and_svd_route(parameters, n_target, n_common):
    signal, onsets, is_target, (d1, d2), _ = session(noise=3)
    d1, d2 = d1[:, :n_target], d2[:, :n_common]
    b1_transposed = np.linalg.pinv(np.hstack((d1, d2)))[:n_target]
    qx, rx = np.linalg.qr(signal)
    r1 = np.linalg.qr(d1).R
    phi, lambdas, psi_transposed = np.linalg.svd(r1 @ b1_transposed @ qx)
    expected = np.linalg.solve(rx, psi_transposed[:4].T)

    fitted = fit(signal, onsets, is_target, **parameters)
    scales = (fitted["filters"] * expected).sum(axis=0) / (expected**2).sum(axis=0)
    np.testing.assert_allclose(fitted["filters"] / scales, expected, atol=1e-11)
    np.testing.assert_allclose(fitted["courses"] / scales, np.linalg.solve(r1, phi[:, :4] * lambdas[:4]), atol=1e-10)
    np.testing.assert_allclose(fitted["patterns"] * scales, rx.T @ psi_transposed[:4].T, atol=1e-7)


def test_the_subspace_agrees_with_algorithm_1_on_the_continuous_signal():
    signal, onsets, is_target, (d1, _), _ = session(noise=0.5)
    epochs, remaining, expected = cut(signal, onsets), signal, []
    for _ in range(3):
        kernel = np.ones(N_TIMES)
        for _ in range(300):
            found = np.linalg.lstsq(remaining, d1 @ kernel, rcond=1e-9)[0]
            kernel = np.linalg.svd(cut(remaining @ found, onsets[is_target]), full_matrices=False).Vh[0]
        expected.append(found / np.linalg.norm(found))
        remaining = remaining - np.outer(remaining @ expected[-1], expected[-1])
    filters = fit_subspace(epochs[is_target], signal_power(epochs, onsets), 3)
    np.testing.assert_allclose(
        np.abs(np.array(expected) @ filters / np.linalg.norm(filters, axis=0)), np.eye(3), atol=1e-3
    )


@pytest.mark.parametrize("steps", [(7, 10), (8, 9)], ids=["jittered", "steady"])
def test_overlap_is_unmixed_where_class_averages_fail(steps):
    signal, onsets, is_target, _, truth = session(noise=0, steps=steps)
    epochs = cut(signal, onsets)
    np.testing.assert_allclose(target_response(epochs, onsets.astype(float), is_target)[0], truth, atol=1e-8)
    assert np.abs(epochs[is_target].mean(axis=0) - truth).max() > 0.2


@pytest.mark.parametrize(
    "spoil",
    [
        lambda x: np.column_stack((x, np.zeros(len(x)))),
        lambda x: np.column_stack((x, x[:, 0])),
        lambda x: np.column_stack((x, -x.sum(axis=1))),
    ],
    ids=["flat", "bridged", "average reference"],
)
def test_a_redundant_channel_changes_no_component(spoil):
    signal, onsets, is_target, _, _ = session()
    clean, spoilt = (x @ fit(x, onsets, is_target, components=6)["filters"] for x in (signal, spoil(signal)))
    np.testing.assert_allclose(np.abs(spoilt), np.abs(clean), atol=1e-6)
    assert not fit(spoil(signal), onsets, is_target, components=7)["filters"][:, 6].any()
