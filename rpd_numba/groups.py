"""Work on groups of elements: finding those that are connected, and sharing a total among them."""

import numpy as np

from rpd_numba.jit import Floats, Ints, kernel


@kernel
def components(n: int, first: Ints, second: Ints) -> Ints:
    """Number the connected parts of a graph in the order of their first nodes."""
    root = np.empty(n, np.int64)
    for node in range(n):
        root[node] = node
    for k in range(len(first)):
        a, b = first[k], second[k]
        while root[a] != a:
            root[a] = root[root[a]]
            a = root[a]
        while root[b] != b:
            root[b] = root[root[b]]
            b = root[b]
        root[max(a, b)] = min(a, b)  # so a node's root never comes after it
    label = np.empty(n, np.int64)
    count = 0
    for node in range(n):
        label[node] = count if root[node] == node else label[root[node]]
        count += root[node] == node
    return label


def share_out(totals: Floats, group: Ints, weight: Floats, low: Floats, high: Floats) -> Floats:
    """Split each group's total pro rata to positive weights, as far as [low, high] allows.

    What no member has room for is split pro rata on top.
    """

    def by_group(values: Floats) -> Floats:
        return np.bincount(group, values, len(totals))[group]

    parts, is_free = np.zeros(len(group)), np.ones(len(group), bool)
    while True:
        rest, free_weight = totals[group] - by_group(parts * ~is_free), by_group(weight * is_free)
        np.divide(rest * weight, free_weight, parts, where=is_free)
        within = np.minimum(np.maximum(parts, low), high)
        # Only the side that is overshot on balance is sure to stay at its limit.
        stays = (parts != within) & ((parts - within) * by_group(parts - within) >= 0)
        if not stays.any():
            return parts + (free_weight == 0) * rest * weight / by_group(weight)
        parts[stays], is_free[stays] = within[stays], False
