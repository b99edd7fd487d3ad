"""Runs in a rival's own environment:  python -m benchmarks.rival_worker NAME TASK GIVEN FOUND."""

import importlib.metadata
import sys
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

import numpy as np

from benchmarks.plants import PLANTS, Plant, fly
from benchmarks.timing import latency

Filters = tuple[Callable[..., Any], Callable[..., Any] | None]
"""For one state, and for a batch if the library has that."""


def _cbfpy(plant: Plant) -> Filters:
    import jax
    import jax.numpy as jnp
    from cbfpy import CBF, CBFConfig

    n, m = plant.g.shape
    parts = {
        "f": lambda _, x: plant.f(jnp, x),
        "g": lambda _, x: jnp.array(plant.g),
        "h_1": lambda _, x: jnp.array([plant.h(jnp, x)]),
        "alpha": lambda _, h: plant.alpha * h,
    }
    config = type("Config", (CBFConfig,), parts)(
        n=n, m=m, u_min=-np.ones(m), u_max=np.ones(m), backend="elastiqp", solver_tol=1e-6
    )
    cbf = CBF.from_config(config)
    one = jax.jit(lambda x, u: cbf.safety_filter(x, u))
    many = jax.jit(jax.vmap(one))
    return lambda x, u: np.asarray(one(x, u)), lambda x, u: np.asarray(many(x, u))


def _run_time_assurance(plant: Plant) -> Filters:
    import jax.numpy as jnp
    from run_time_assurance.constraint import ConstraintModule, PolynomialConstraintStrengthener
    from run_time_assurance.rta import ExplicitASIFModule

    barrier = type("Barrier", (ConstraintModule,), {"_compute": lambda _, x, p: plant.h(jnp, x)})
    alpha = PolynomialConstraintStrengthener([0, plant.alpha])
    parts = {
        "_setup_constraints": lambda _: OrderedDict(h=barrier(alpha=alpha)),
        "_pred_state": lambda *_: None,
        "state_transition_system": lambda _, x: plant.f(jnp, x),
        "state_transition_input": lambda _, x: jnp.array(plant.g),
    }
    module = type("Module", (ExplicitASIFModule,), parts)(
        control_dim=plant.g.shape[1], control_bounds_low=-1.0, control_bounds_high=1.0
    )
    return lambda x, u: module.filter_control(x, plant.dt, u), None


BUILDERS = {"cbfpy": _cbfpy, "run-time-assurance": _run_time_assurance}


def measure(filters: Filters, plant: Plant, given: Any) -> dict[str, Any]:
    """Median and 99th percentile when passing, correcting and batched, and the episodes."""
    (one, many), seconds = filters, float(given["seconds"])
    times = [
        latency(one, list(zip(given[f"{kind}_x"], given[f"{kind}_u"], strict=True))[:256], seconds)
        for kind in ("passing", "changed")
    ]
    if many:
        batch = given["mixed_x"], given["mixed_u"]
        times.append(latency(many, [batch], seconds).per(len(batch[0])))
    states, inputs = fly(plant, one, given["starts"], given["wishes"])
    return {"times": np.array(times), "states": states, "inputs": inputs}


if __name__ == "__main__":
    name, task, source, target = sys.argv[1:]
    found = measure(BUILDERS[name](PLANTS[task]), PLANTS[task], dict(np.load(source)))
    np.savez(target, version=importlib.metadata.version(name), **found)
