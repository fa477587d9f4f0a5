"""Work on groups of elements: finding those that are connected, and sharing a total among them."""

import numpy as np

from rpd_numba.jit import Floats, Ints, kernel


@kernel
def components(n: int, first: Ints, second: Ints) -> Ints:
    """Number the connected parts of a graph in the order of their first nodes."""
    root = np.arange(n)
    for k in range(len(first)):
        a, b = first[k], second[k]
        while root[a] != a:
            root[a] = root[root[a]]
            a = root[a]
        while root[b] != b:
            root[b] = root[root[b]]
            b = root[b]
        root[max(a, b)] = min(a, b)
    label = np.empty(n, np.int64)
    count = 0
    for node in range(n):
        label[node] = count if root[node] == node else label[root[node]]
        count += root[node] == node
    return label


@kernel
def share_out(totals: Floats, group: Ints, weight: Floats, low: Floats, high: Floats) -> Floats:
    """Split each group's total pro rata to positive weights, as far as [low, high] allows.

    What no member has room for is split pro rata on top.
    """
    parts = np.zeros(len(group))
    pinned = np.zeros(len(group), np.bool_)
    while True:
        rest, free_weight = totals.copy(), np.zeros(len(totals))
        for k, g in enumerate(group):
            if pinned[k]:
                rest[g] -= parts[k]
            else:
                free_weight[g] += weight[k]
        excess = np.zeros(len(totals))
        for k, g in enumerate(group):
            if not pinned[k]:
                parts[k] = rest[g] * weight[k] / free_weight[g]
                excess[g] += parts[k] - min(max(parts[k], low[k]), high[k])
        # Only the side that is overshot on balance is sure to stay at its limit.
        changed = False
        for k, g in enumerate(group):
            over, under = parts[k] > high[k], parts[k] < low[k]
            if not pinned[k] and ((over and excess[g] >= 0) or (under and excess[g] <= 0)):
                parts[k] = high[k] if over else low[k]
                pinned[k] = changed = True
        if not changed:
            break
    whole_weight = np.zeros(len(totals))
    for k, g in enumerate(group):
        whole_weight[g] += weight[k]
    for k, g in enumerate(group):
        if free_weight[g] == 0:
            parts[k] += rest[g] * weight[k] / whole_weight[g]
    return parts
