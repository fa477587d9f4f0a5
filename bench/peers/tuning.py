"""The peers' IPOPT options: the fastest found that still agree on every price."""

_COMMON = {
    "print_level": 0,
    "bound_relax_factor": 0.0,
    "sb": "yes",
    "mumps_pivot_order": 0,
    "mumps_permuting_scaling": 0,
    "mumps_scaling": 0,
    "mumps_mem_percent": 100,
    "min_refinement_steps": 0,
    "fast_step_computation": "yes",
}

# Q0 must be accurate, because every price is measured from it. It is solved only once.
ALLOCATION = {**_COMMON, "tol": 1e-8}

# At 1e-4 the losses on nordic44 are more than 0.02 MW off.
# The second is IPOPT's default, which rpd tightens.
TOLERANCES = {"tol": 1e-5, "constr_viol_tol": 1e-4}
_FOLLOWER = {**_COMMON, **TOLERANCES}


def _pushes(push, prefix=""):
    names = ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac")
    return {prefix + name: push for name in names}


# For the first price, and for a jump to a distant one.
COLD = {**_FOLLOWER, "mu_init": 1e-3, **_pushes(1e-3), "bound_mult_init_method": "mu-based"}

# From the last primal and dual values.
PRIMAL_DUAL = {
    **_FOLLOWER,
    "mu_init": 1e-6,
    "warm_start_init_point": "yes",
    "warm_start_mult_bound_push": 1e-9,
    **_pushes(1e-9, "warm_start_"),
}

# For tools that pass no duals: at a small barrier, the primal values imply them.
PRIMAL = {
    **_FOLLOWER,
    "mu_init": 1e-6,
    "bound_mult_init_method": "mu-based",
    "constr_mult_init_max": 1e12,
    **_pushes(1e-9),
}

# The barrier alone leaves some 0.2 MVAr of Σ|ΔQ|, which would hide the exit. Below this much, and
# only there, a price is solved again to a finer tolerance.
NEAR_EXIT_MVAR = 1.0
FINE = {"tol": 1e-9}
