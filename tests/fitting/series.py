"""Simulated counts, and linear Gaussian models by dense algebra."""

import numpy as np


def ricker_series(steps=60, r=1.5, sd=0.1, seed=0, error=0.0):
    rng, sizes = np.random.default_rng(seed), [30.0]
    for _ in range(steps - 1):
        sizes.append(sizes[-1] * np.exp(r * (1 - sizes[-1] / 100) + rng.normal(0, sd)))
    return np.array(sizes) * rng.lognormal(0, error, steps)


class Linear:
    """x′ = matrix x + shift + noise and y = sums x + error, as one normal law for all times."""

    def __init__(self, counts, matrix, shift, noise, sums, error, first, first_variance):
        times, size = len(counts), len(matrix)
        powers = [np.linalg.matrix_power(matrix, k) for k in range(times)]
        response = np.block(
            [[powers[t - s] * (s <= t) for s in range(times)] for t in range(times)]
        )
        shocks = np.kron(np.eye(times), np.diag(np.square(noise)))
        shocks[:size, :size] = first_variance
        self.mean = response @ np.append(first, np.broadcast_to(shift, (times - 1, size)))
        self.covariance, self.shape = response @ shocks @ response.T, (times, size)
        seen = ~np.isnan(counts.ravel())
        self.sums, self.counts = np.kron(np.eye(times), sums)[seen], counts.ravel()[seen]
        errors = np.broadcast_to(np.square(error), counts.shape).ravel()[seen]
        self.of_counts = self.sums @ self.covariance @ self.sums.T + np.diag(errors)

    def log_likelihood(self):
        miss, scale = self.counts - self.sums @ self.mean, 2 * np.pi * self.of_counts
        return -(miss @ np.linalg.solve(self.of_counts, miss) + np.linalg.slogdet(scale)[1]) / 2

    def smoothed(self):
        """Means and standard deviations."""
        gain = self.covariance @ self.sums.T @ np.linalg.inv(self.of_counts)
        mean = self.mean + gain @ (self.counts - self.sums @ self.mean)
        variance = np.diag(self.covariance - gain @ self.sums @ self.covariance)
        return mean.reshape(self.shape), np.sqrt(np.abs(variance)).reshape(self.shape)
