"""Limits across the periods of a day: on devices' steps, and on the moves of voltage targets."""
