"""The risk of given losses, made smooth by a floor under gamma, and its derivatives."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from drobas import kernels
from drobas.arrays import Array
from drobas.backends.base import Batch
from drobas.backends.outside import into_ball, nominal_law
from drobas.backends.smooth.points import Point


class Tilt(NamedTuple):
    risk: float
    gammas: Array
    # The dual's least value over gamma >= floor, and the law that is its derivative in the losses.
    # That law is in the ball, and its N entries sum to 1.
    smoothed: float
    law: Array
    is_floored: NDArray[np.bool]


class Bend(NamedTuple):
    """How the worst-case law moves with x, and the curvature that this gives the risk."""

    hessian: Array
    # A step changes the law by `step @ roots * scales`.
    roots: Array  # (d, N)
    scales: Array
    drift: Array  # the change of the risk's slope, for each share of the floor that is taken off


class Ball:
    def __init__(self, batch: Batch, radius: float) -> None:
        self.batch, self.radius, self.nominal = batch, radius, nominal_law(batch)
        # No law is further off than this, and a larger radius would only add rounding error.
        self.reach = min(radius, -math.log(self.nominal[self.nominal > 0].min()))

    def tilt(self, losses: Array, floor: float) -> Tilt:
        rows, groups = losses.reshape(self.nominal.shape), self.batch.gamma_count
        gammas, law = np.empty(groups), np.empty(rows.shape)
        risk = kernels.risk.worst_case_risk(rows, self.batch.weights, self.radius, gammas, law)
        is_floored, unspent = gammas < floor, 0.0
        if is_floored.any():
            held = np.repeat(is_floored, len(rows) // groups)
            exponents = (rows[held] - rows[held].max(axis=1, keepdims=True)) / floor
            masses = self.nominal[held] * np.exp(exponents.clip(-200))
            totals = masses.sum(axis=1, keepdims=True)
            law[held] = masses / totals
            divergences = (law[held] * exponents).sum(axis=1) - np.log(totals[:, 0])
            unspent = float((self.reach - divergences).sum()) / len(rows)
        flat = law.ravel() / len(rows)
        return Tilt(risk, gammas, float(flat @ losses) + floor * unspent, flat, is_floored)

    def bend(self, point: Point, tilt: Tilt, floor: float) -> Bend:
        size, groups = point.x.size, self.batch.gamma_count
        count, length = self.nominal.shape
        if self.radius == 0:
            return Bend(np.zeros((size, size)), np.zeros((size, 1)), np.zeros(1), np.zeros(size))
        law = tilt.law.reshape(count, length)
        slopes = point.slopes.T.reshape(size, count, length).swapaxes(0, 1)
        losses = point.losses.reshape(count, length)
        for _ in range(2):  # Rounding leaves a mean that a tiny gamma would magnify.
            losses = losses - count * (law * losses).sum(axis=1, keepdims=True)
        means, covariances = (slopes @ np.stack([count * law, law * losses], 2)).transpose(2, 0, 1)
        covariances = covariances.reshape(groups, -1, size).sum(axis=1)
        variances = (law * losses**2).reshape(groups, -1).sum(axis=1, keepdims=True)
        # A free gamma moves with x, and so undoes the part that only stretches the losses.
        is_free = ~tilt.is_floored[:, None] & (variances > 0)
        stretches = np.where(is_free, covariances / variances, 0.0).repeat(count // groups, axis=0)
        roots = np.stack([means, stretches], 2) @ np.stack([np.ones(law.shape), losses], 1)
        np.subtract(slopes, roots, out=roots)
        scales = np.sqrt(law / np.maximum(tilt.gammas, floor)[:, None])
        roots *= scales[:, None]
        roots = roots.swapaxes(0, 1).reshape(size, -1)
        drift = covariances[tilt.is_floored].sum(axis=0) / floor
        return Bend(roots @ roots.T, roots, scales.ravel(), drift)

    def member_near(self, law: Array) -> Array:
        rows = law.reshape(self.nominal.shape)
        return into_ball(rows, self.nominal, self.radius, self.batch.shared).ravel() / len(rows)
