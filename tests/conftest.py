"""Property tests draw the same examples at every run.

`pytest --hypothesis-profile=thorough` draws many more, and new ones each time.
"""

from hypothesis import HealthCheck, Phase, settings

# No deadline, because the first example may have to compile the kernels.
_UNTIMED = settings(deadline=None, suppress_health_check=[HealthCheck.too_slow], database=None)
# Shrinking a failing grid takes minutes, so only the thorough profile does it.
_UNSHRUNK = [Phase.explicit, Phase.generate]
settings.register_profile("quick", _UNTIMED, max_examples=25, derandomize=True, phases=_UNSHRUNK)
settings.register_profile("thorough", _UNTIMED, max_examples=300, derandomize=False)
settings.load_profile("quick")
