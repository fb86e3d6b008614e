"""Hamiltonian Monte Carlo, with many short chains that move as one array and tune each other.

Points are columns. The random numbers are always the same, so the same density gives the same draws.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np

from jaxtest.arrays import Floats

_CHAINS = 96
_WARM_UP = (1, 1, 2, 2, 3, 3)  # moves between tunings
_BLOCK = 10  # draws of a chain between tunings, and between tests of whether to stop
_FEWEST_BLOCKS = 8
_ENOUGH = 2_400  # effective draws of the slowest parameter
_FEWEST_EFFECTIVE = 400  # for a fit that runs out of steps to count as converged
_MOST_STEPS = 10_000
_MOST_STEPS_A_MOVE = 48
_MOST_KEPT = 160  # draws of a chain
_ACCEPTANCE = 0.8
_TIME = 2.0  # of a move, in which a normal distribution is crossed and a little more
_MOST_COUPLED = 200
_STRAYED = 4.0  # interquartile ranges of the log density


class Density(Protocol):
    def log_density(self, points: Floats) -> Floats: ...

    def gradient(self, points: Floats) -> Floats:
        """It only steers, so an error in it costs time and not accuracy."""


class Draws(NamedTuple):
    points: Floats
    converged: bool


class _State(NamedTuple):
    points: Floats
    log_density: Floats
    gradient: Floats


class _Metric(NamedTuple):
    """A square root of the covariance: `scales` times a matrix that couples the first parameters."""

    scales: Floats
    coupling: Floats

    def forward(self, momenta: Floats) -> Floats:
        return self.scales * _leading(self.coupling, momenta)

    def backward(self, gradient: Floats) -> Floats:
        return _leading(self.coupling.T, self.scales * gradient)

    @classmethod
    def matching(cls, states: list[_State]) -> "_Metric":
        """The geometric mean of the points' covariance and the inverse of their gradients'.

        For a normal distribution this is exact, even from chains that have yet to reach it.
        """
        points, _, gradients = (np.concatenate(parts, axis=-1) for parts in zip(*states, strict=True))
        scales = np.sqrt(points.std(axis=1) / gradients.std(axis=1))[:, None]
        size = min(len(points), _MOST_COUPLED)
        ridge = np.eye(size) * (size / points.shape[1]) ** 2
        spread, bend = (_covariance(part[:size]) + ridge for part in (points / scales, gradients * scales))
        root = _power(spread, 0.5)
        return cls(scales, root @ _power(root @ bend @ root, -0.25))


def _leading(matrix: Floats, columns: Floats) -> Floats:
    size = len(matrix)
    return matrix @ columns if size == len(columns) else np.vstack([matrix @ columns[:size], columns[size:]])


def _covariance(rows: Floats) -> Floats:
    """Without BLAS, whose threads cost more than they save here."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    return np.einsum("ip,jp->ij", centred, centred) / rows.shape[1]


def _power(matrix: Floats, exponent: float) -> Floats:
    values, axes = np.linalg.eigh(matrix)
    return axes * np.maximum(values, 1e-14 * values[-1]) ** exponent @ axes.T


class _Chains:
    def __init__(self, density: Density, centre: Floats, scales: Floats) -> None:
        self.density, self.random = density, np.random.default_rng(0)
        points = centre[:, None] + scales[:, None] * self.random.standard_normal((len(centre), _CHAINS))
        points = np.where(np.isfinite(density.log_density(points)), points, centre[:, None])
        self.state = _State(points, density.log_density(points), density.gradient(points))
        self.metric = _Metric.matching([self.state])
        self.step, self.steps_taken = 0.5, 0

    def run(self, draws: int, every: int = 1) -> list[Floats]:
        """The points after `every` so many moves. The metric is then tuned to them."""
        states = []
        for _ in range(draws):
            for _ in range(every):
                self._move()
            states.append(self.state)
        self.metric = _Metric.matching(states)
        return [state.points for state in states]

    def regroup(self) -> None:
        """A chain that strayed on its way in may never move again, so it starts afresh from the best."""
        log_density = self.state.log_density
        lower, upper = np.quantile(log_density, [0.25, 0.75])
        strayed = log_density < lower - _STRAYED * (1 + upper - lower)
        source = np.where(strayed, log_density.argmax(), np.arange(_CHAINS))
        self.state = _State(*(part[..., source] for part in self.state))

    def _move(self) -> None:
        """Leapfrog steps, of another length in each chain, and then Metropolis's test."""
        points, log_density, gradient = self.state
        count = min(math.ceil(_TIME / self.step), _MOST_STEPS_A_MOVE)
        step = self.step * self.random.uniform(0.7, 1.2, _CHAINS)
        momenta = self.random.standard_normal(points.shape)
        energy = (momenta**2).sum(axis=0) / 2 - log_density
        for taken in range(count):
            momenta += self.metric.backward(gradient) * (step if taken else step / 2)
            points = points + self.metric.forward(momenta) * step
            gradient = self.density.gradient(points)
        momenta += self.metric.backward(gradient) * (step / 2)
        proposed = _State(points, self.density.log_density(points), gradient)
        gain = energy - (momenta**2).sum(axis=0) / 2 + proposed.log_density
        chance = np.exp(np.where(np.isnan(gain), -np.inf, np.minimum(gain, 0)))
        accepted = self.random.random(_CHAINS) < chance
        self.state = _State(*(np.where(accepted, *pair) for pair in zip(proposed, self.state, strict=True)))
        self.step = min(self.step * math.exp(chance.mean() - _ACCEPTANCE), 1.0)
        self.steps_taken += count


def _effective_draws(draws: Floats) -> Floats:
    """For each parameter of (moves, parameters, chains), from how far the chains' means disagree."""
    return _CHAINS * draws.var(axis=(0, 2)) / draws.mean(axis=0).var(axis=1, ddof=1)


def sample(density: Density, centre: Floats, scales: Floats, watched: int) -> Draws:
    """Run from about `centre` until the first `watched` parameters have enough effective draws."""
    with np.errstate(all="ignore"):  # a move that overflows is rejected
        chains = _Chains(density, centre, scales)
        for moves in _WARM_UP:
            chains.run(moves)
            chains.regroup()
        history, every = [point for _ in range(_FEWEST_BLOCKS) for point in chains.run(_BLOCK)], 1
        while True:
            # Chains that are slow to mix are also slow to forget their start.
            draws = np.stack(history[max(len(history) - _FEWEST_BLOCKS * _BLOCK, 0) // 3 :])
            effective = _effective_draws(draws[:, :watched]).min()
            if effective >= _ENOUGH or chains.steps_taken > _MOST_STEPS:
                return Draws(np.concatenate(draws, axis=1), bool(effective >= _FEWEST_EFFECTIVE))
            if len(history) >= _MOST_KEPT:
                history, every = history[1::2], 2 * every
            history += chains.run(_BLOCK, every)
