import numpy as np
import pytest

from p300flow.algorithms.xdawn import fit_xdawn, target_response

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


def test_filters_agree_with_the_papers_qr_and_svd_route():
    signal, onsets, is_target, (d1, d2), _ = session(noise=3)
    b1_transposed = np.linalg.pinv(np.hstack((d1, d2)))[:N_TIMES]
    qx, rx = np.linalg.qr(signal)
    r1 = np.linalg.qr(d1).R
    expected = np.linalg.solve(rx, np.linalg.svd(r1 @ b1_transposed @ qx).Vh[:4].T)

    filters = fit_xdawn(cut(signal, onsets), onsets.astype(float), is_target, 4)
    cosines = (filters * expected).sum(axis=0) / np.linalg.norm(filters, axis=0) / np.linalg.norm(expected, axis=0)
    np.testing.assert_allclose(np.abs(cosines), 1, atol=1e-9)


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
    clean, spoilt = (x @ fit_xdawn(cut(x, onsets), onsets.astype(float), is_target, 7) for x in (signal, spoil(signal)))
    np.testing.assert_allclose(np.abs(spoilt), np.abs(clean), atol=1e-6)
    assert not spoilt[:, 6].any()
