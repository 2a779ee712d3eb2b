"""The `regression` estimator on dense panels, in its dual form: kriging with a donors × donors kernel."""

import numpy as np


def prior(periods):
    """The covariance of the coefficients of the centred lags."""
    age = np.arange(periods)[::-1]
    covariance = np.diag(1.5 / periods + 0.5 / (1 + age) / np.sum(1 / (1 + age)))
    for memory in (1, 3, 9, 27):
        average = np.exp(-age / memory)
        covariance += np.outer(average, average) / (average @ average) / 4
    return covariance


class Kriging:
    """Of donors × periods before the cut. `share` is the penalty, as in `unit_effects`."""

    def __init__(self, histories, share):
        self.histories, self.prior = histories, prior(histories.shape[1])
        volatility = histories.std(axis=1)
        self.scales = volatility + 0.1 * volatility.mean()
        lags = histories - histories.mean(axis=1, keepdims=True)
        lags = lags - np.average(lags, axis=0, weights=1 / self.scales)
        self.penalty = share * np.sum(np.diag(lags @ self.prior @ lags.T) / self.scales)

    def kernel(self, left, right):
        levels = [each.mean(axis=1, keepdims=True) for each in (left, right)]
        return (left - levels[0]) @ self.prior @ (right - levels[1]).T + levels[0] @ levels[1].T

    def weights(self, units, among=slice(None)):
        """Units × the donors `among`, each row adding up to 1."""
        donors, scales = self.histories[among], self.scales[among]
        system = np.ones((len(donors) + 1, len(donors) + 1))
        system[:-1, :-1], system[-1, -1] = self.kernel(donors, donors) + np.diag(self.penalty * scales), 0
        return np.linalg.solve(system, np.vstack([self.kernel(donors, units), np.ones(len(units))]))[:-1].T

    def gaps(self, histories, futures, donor_futures, among=slice(None)):
        changes = donor_futures - self.histories.mean(axis=1, keepdims=True)
        return (
            futures - histories.mean(axis=1, keepdims=True) - self.weights(histories, among) @ changes[among]
        )

    def left_out(self, futures):
        """Each donor's gaps, from a fresh fit on the others."""
        rows = np.arange(len(futures))
        return np.vstack([self.gaps(self.histories[[at]], futures[[at]], futures, rows != at) for at in rows])


def gaps(treated, donors, cut, share):
    """The treated units' gaps from the cut on."""
    return Kriging(donors[:, :cut], share).gaps(treated[:, :cut], treated[:, cut:], donors[:, cut:])
