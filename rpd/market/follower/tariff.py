"""What a purchase pays: each unit that sells gets its offer plus the price, for each MVArh."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpd.grid.topology import BASE_MVA
from rpd_numba.jit import Flags, Floats


class Bill(NamedTuple):
    """By unit and per hour: the |ΔQ| that it sells, and the two parts of what it is paid."""

    mvar: Floats
    offers: Floats
    margin: Floats

    @property
    def payment(self) -> Floats:
        return self.offers + self.margin


@dataclass(frozen=True)
class Tariff:
    """By unit. One that does not sell is paid nothing, however far its Q moves from `q0`."""

    sells: Flags
    offer_per_mvarh: Floats
    q0: Floats

    def rates(self, price: float) -> Floats:
        """What each unit gets for a MVArh."""
        return (self.offer_per_mvarh + price) * self.sells

    def sold_mvar(self, q: Floats) -> Floats:
        return np.abs(q - self.q0) * self._mvar_per_pu

    def bill(self, price: float, q: Floats) -> Bill:
        mvar = self.sold_mvar(q)
        return Bill(mvar, self.offer_per_mvarh * mvar, price * mvar)

    def totals(self, q: Floats) -> tuple[Floats, Floats]:
        """Σ|ΔQ| and the offers of a bill, for one `q` or for each row of them."""
        mvar = self.sold_mvar(q)
        return mvar.sum(axis=-1), (mvar * self.offer_per_mvarh).sum(axis=-1)

    @cached_property
    def _mvar_per_pu(self) -> Floats:
        return self.sells * BASE_MVA
