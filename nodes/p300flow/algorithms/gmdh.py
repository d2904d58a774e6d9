"""Feature selection by the Group Method of Data Handling (Ivakhnenko 1968), as a wrapper around LDA."""

import numpy as np

from p300flow.algorithms.arrays import Array
from p300flow.algorithms.lda import within_classes


def select_features(features: Array, is_target: Array, folds: Array, most: int, breadth: int) -> list[int]:
    """Columns of features (n_flashes, n_features), found by growing the best few subsets one at a time.

    folds: each flash's fold, (n_flashes,). It stops when the held-out error no longer falls. That error
    is the mean over the two classes, since always answering "non-target" would be right five times in six.
    """
    splits = [_Fold(features, is_target, folds == fold) for fold in np.unique(folds)]
    beam: list[tuple[int, ...]] = [()]
    best_error = np.inf
    for _ in range(min(most, features.shape[1])):
        errors: dict[tuple[int, ...], float] = {}
        for subset in beam:
            wrong = np.sum([split.mistakes(list(subset)) for split in splits], axis=0)
            grown = (wrong[0] / is_target.sum() + wrong[1] / (~is_target).sum()) / 2
            errors |= {tuple(sorted((*subset, new))): error for new, error in enumerate(grown) if new not in subset}
        ranked = sorted(errors, key=errors.__getitem__)[:breadth]
        if errors[ranked[0]] >= best_error:
            break
        beam, best_error = ranked, errors[ranked[0]]
    return list(beam[0])


class _Fold:
    def __init__(self, features: Array, is_target: Array, held_out: Array) -> None:
        self.centred, self.difference, middle = within_classes(features[~held_out], is_target[~held_out])
        self.variance = (self.centred**2).sum(axis=0)
        self.test, self.is_target = features[held_out] - middle, is_target[held_out]

    def mistakes(self, subset: list[int]) -> Array:
        """Missed targets and false alarms (2, n_features) of the LDA on the subset plus each one feature.

        A new feature adds only the part of it that the subset cannot predict, so no LDA is refitted.
        """
        products = self.centred[:, subset].T @ self.centred
        inverse = np.linalg.pinv(products[:, subset], rcond=1e-12, hermitian=True)
        regression = inverse @ products
        new_variance = self.variance - (products * regression).sum(axis=0)
        new_variance[new_variance <= 1e-10 * self.variance] = np.inf
        new_weight = (self.difference - self.difference[subset] @ regression) / new_variance
        base = self.test[:, subset] @ inverse @ self.difference[subset]
        says_target = base[:, None] + (self.test - self.test[:, subset] @ regression) * new_weight > 0
        return np.array([(~says_target[self.is_target]).sum(axis=0), says_target[~self.is_target].sum(axis=0)])
