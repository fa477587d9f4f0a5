"""What a check of a case has found."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Check:
    """`no_flow` says why there is no power flow, and is empty if there is one."""

    notes: list[str]
    no_flow: str
    broken_limits: list[str]
