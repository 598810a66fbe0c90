"""The objective in plain NumPy on float64 SciPy matrices. It shares no code with the solvers.

The peers minimise it, and it judges every contender's weights.
"""

from dataclasses import dataclass

import numpy as np

SIDES = {"SquaredOverdosing": [1], "SquaredUnderdosing": [-1], "SquaredDeviation": [1, -1]}


@dataclass
class Reference:
    """Equation 4, or with several matrices (B1). Only rows that have an objective are kept."""

    matrices: list
    terms: list  # (rows, sign, dose per fraction, penalty per voxel)
    costs: np.ndarray

    @classmethod
    def of(cls, case, voxels, costs, worst_case):
        pairs = [(s, v) for s, v in zip(case.structures, voxels, strict=True) if s.objectives]
        used = np.unique(np.concatenate([v for _, v in pairs]))
        terms = [
            (used.searchsorted(v), sign, goal.dose_gy / case.fractions, goal.penalty / v.size)
            for structure, v in pairs
            for goal in structure.objectives
            for sign in SIDES[type(goal).__name__]
        ]
        sources = [None, *case.scenarios] if worst_case else [None]
        matrices = []
        for scenario in sources:
            matrix = case.matrix if scenario is None else case.scenario_matrix(scenario)
            matrices.append(matrix[used].astype(float))
            matrices[-1].data *= case.rbe
        return cls(matrices, terms, costs)

    def _value_and_slopes(self, weights):
        doses = np.array([matrix @ weights for matrix in self.matrices])
        value, slopes = self.costs @ weights, np.zeros_like(doses)
        for rows, sign, level, penalty in self.terms:
            worst = (sign * doses[:, rows]).argmax(axis=0) if len(doses) > 1 else 0
            excess = np.maximum(sign * (doses[worst, rows] - level), 0)
            value += penalty * (excess @ excess)
            slopes[worst, rows] += 2 * sign * penalty * excess
        return value, slopes

    def value(self, weights):
        return self._value_and_slopes(weights)[0]

    def value_and_gradient(self, weights):
        value, slopes = self._value_and_slopes(weights)
        return value, self.costs + sum(y @ m for y, m in zip(slopes, self.matrices, strict=True))

    def lower_bound(self, weights):
        """A value that no plan can beat, by Lagrange duality; for one matrix only.

        The multipliers are the terms' slopes at `weights`. Those that ask for more dose are
        shrunk until no spot's reduced cost is negative.
        """
        (matrix,) = self.matrices
        dose, pushes = matrix @ weights, {sign: np.zeros(matrix.shape[0]) for sign in (1, -1)}
        slopes = []
        for rows, sign, level, penalty in self.terms:
            slopes.append(2 * penalty * np.maximum(sign * (dose[rows] - level), 0))
            pushes[sign][rows] += slopes[-1]
        against, towards = self.costs + pushes[1] @ matrix, pushes[-1] @ matrix
        shrink = {1: 1.0, -1: min(1.0, (against[towards > 0] / towards[towards > 0]).min())}
        return sum(
            -(shrink[sign] ** 2) * (y @ y) / (4 * penalty) - sign * level * shrink[sign] * y.sum()
            for y, (_, sign, level, penalty) in zip(slopes, self.terms, strict=True)
        )
