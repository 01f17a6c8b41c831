import numpy as np

from scheduling.regression import Regression


def test_leaving_an_example_out_equals_fitting_without_it():
    random = np.random.default_rng(3)
    seen, later = random.standard_normal((20, 6)), random.standard_normal((20, 3))
    penalty = 0.05 * np.square(seen).sum() / 6
    rest = np.vstack([np.delete(seen, 7, 0), np.sqrt(penalty) * np.eye(6)])
    weights = np.linalg.lstsq(rest, np.vstack([np.delete(later, 7, 0), np.zeros((6, 3))]))[0]
    learnt, new = Regression.fit(seen, later, 1.0, 0.05), random.standard_normal((1, 6))
    np.testing.assert_allclose(learnt.predict(new, np.array([7])), new @ weights)
    np.testing.assert_allclose(learnt.residuals[7], later[7] - seen[7] @ weights)
