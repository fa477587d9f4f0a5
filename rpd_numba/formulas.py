"""The non-linear formulas of the method, each with its gradient and Hessian.

A formula has up to four variables. Its Hessian lists the lower triangle row by row:
(0,0), (1,0), (1,1), (2,0), (2,1), (2,2), (3,0), (3,1), (3,2), (3,3).
"""

import math

import numpy as np

from rpd_numba.jit import Floats, Ints, formula, kernel

Gradient = tuple[float, float, float, float]
Hessian = tuple[float, float, float, float, float, float, float, float, float, float]
Expansion = tuple[float, Gradient, Hessian]

# Taylor's series in the angle's square, highest power first. Below one radian, ten terms are
# exact to the last digit.
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(9, -1, -1))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(9, -1, -1))


@formula
def cos_and_sin(angle: float) -> tuple[float, float]:
    """Several times quicker than the C library for the small angle across a branch."""
    square = angle * angle
    if square > 1:
        return math.cos(angle), math.sin(angle)
    cos = sin = 0.0
    for k in range(len(_COSINE)):
        cos, sin = cos * square + _COSINE[k], sin * square + _SINE[k]
    return cos, sin * angle


@formula
def flow(a: float, b: float, c: float, vi: float, vj: float, cos: float, sin: float) -> Expansion:
    """a·vi² + vi·vj·(b·cos θ + c·sin θ) with θ = θi − θj, in (vi, vj, θi, θj).

    The power into a branch at end i is active for (a, b, c) = (Gii, Gij, Bij),
    and reactive for (−Bii, −Bij, Gij).
    """
    even = b * cos + c * sin
    odd = c * cos - b * sin
    curve = vi * vj * even
    turn = vi * vj * odd
    gradient = (2 * a * vi + vj * even, vi * even, turn, -turn)
    hessian = (2 * a, even, 0.0, vj * odd, vi * odd, -curve, -vj * odd, -vi * odd, curve, -curve)
    return a * vi * vi + curve, gradient, hessian


@formula
def apparent_squared(
    gii: float, bii: float, gij: float, bij: float, vi: float, vj: float, cos: float, sin: float
) -> Expansion:
    """P² + Q² into a branch at end i, in (vi, vj, θi, θj)."""
    p, dp, hp = flow(gii, gij, bij, vi, vj, cos, sin)
    q, dq, hq = flow(-bii, -bij, gij, vi, vj, cos, sin)
    gradient = (
        2 * (p * dp[0] + q * dq[0]),
        2 * (p * dp[1] + q * dq[1]),
        2 * (p * dp[2] + q * dq[2]),
        2 * (p * dp[3] + q * dq[3]),
    )
    ii = 2 * (dp[0] * dp[0] + dq[0] * dq[0] + p * hp[0] + q * hq[0])
    ij = 2 * (dp[1] * dp[0] + dq[1] * dq[0] + p * hp[1] + q * hq[1])
    jj = 2 * (dp[1] * dp[1] + dq[1] * dq[1])
    ti = 2 * (dp[2] * dp[0] + dq[2] * dq[0] + p * hp[3] + q * hq[3])
    tj = 2 * (dp[2] * dp[1] + dq[2] * dq[1] + p * hp[4] + q * hq[4])
    tt = 2 * (dp[2] * dp[2] + dq[2] * dq[2] + p * hp[5] + q * hq[5])
    return p * p + q * q, gradient, (ii, ij, jj, ti, tj, tt, -ti, -tj, -tt, tt)


@formula
def field_excess(rating: float, xd: float, eq: float, p: float, q: float, v: float) -> Expansion:
    """Eq. 13 on the machine's base, P² + (Q + V²/xd)² − (V·Eq/xd)², in (p, q, v)."""
    scale = 1 / rating
    active = p * scale
    reactive = q * scale + v * v / xd
    reach = (eq / xd) ** 2
    slope = 2 * v / xd
    gradient = (2 * active * scale, 2 * reactive * scale, 2 * (reactive * slope - reach * v), 0.0)
    pp = 2 * scale * scale
    vv = 2 * slope * slope + 4 * reactive / xd - 2 * reach
    hessian = (pp, 0.0, pp, 0.0, 2 * slope * scale, vv, 0.0, 0.0, 0.0, 0.0)
    return active * active + reactive * reactive - reach * v * v, gradient, hessian


@formula
def field_roots(rating: float, xd: float, eq: float, p: float, v: float) -> tuple[float, float]:
    """The lowest and highest q at which `field_excess` is zero."""
    centre = -rating * v**2 / xd
    radius = rating * math.sqrt(max(-field_excess(rating, xd, eq, p, centre, v)[0], 0.0))
    return centre - radius, centre + radius


@kernel
def field_range(rating: Floats, xd: Floats, eq: Floats, p: Floats, v: Floats) -> Floats:
    """The `field_roots` of each machine, as two rows."""
    roots = np.empty((2, len(p)))
    for k in range(len(p)):
        roots[0, k], roots[1, k] = field_roots(rating[k], xd[k], eq[k], p[k], v[k])
    return roots


@formula
def curve_at(points: Floats, first: int, end: int, p: float) -> tuple[float, float]:
    """The Q range at p, between the points (P, Q min, Q max) from `first` on, and flat beyond."""
    k = first
    while k < end - 1 and points[k + 1, 0] <= p:
        k += 1
    if k == end - 1 or p <= points[k, 0]:
        return points[k, 1], points[k, 2]
    share = (p - points[k, 0]) / (points[k + 1, 0] - points[k, 0])
    low = points[k, 1] + share * (points[k + 1, 1] - points[k, 1])
    return low, points[k, 2] + share * (points[k + 1, 2] - points[k, 2])


@kernel
def curve_range(start: Ints, points: Floats, p: Floats) -> Floats:
    """`curve_at` for each unit, whose points begin at `start`. Zero for a unit with none."""
    limits = np.zeros((2, len(p)))
    for k in range(len(p)):
        if start[k] < start[k + 1]:
            limits[0, k], limits[1, k] = curve_at(points, start[k], start[k + 1], p[k])
    return limits
