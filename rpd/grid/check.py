"""What a check of a case has found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """`no_flow` says why there is no power flow, and is empty if there is one.

    `imbalances` lists the buses that do not balance at the stored voltages. It is None if those
    voltages are no solution.
    """

    notes: list[str]
    no_flow: str
    broken_limits: list[str]
    warnings: list[str]
    imbalances: list[str] | None
