"""The built-in tasks, known to the library only as entry-point strings."""

import gymnasium as gym

# Name: (its module in shieldrl.envs, steps in an episode). The class has the task's name.
_PLANTS = {
    "DoubleIntegrator": ("double_integrator", 100),
    "CWHDocking": ("cwh_docking", 2000),
    "RigidBodySpin": ("rigid_body_spin", 400),
    "CWHKeepOut": ("cwh_keep_out", 2400),
    "MassSpringDamper": ("mass_spring_damper", 100),
    "Unicycle": ("unicycle", 150),
    "DampedCart": ("damped_cart", 100),
    "TwoCarts": ("two_carts", 150),
    "Wingman": ("wingman", 200),
    "Swarm": ("swarm", 1200),
    "GroundAvoidance": ("ground_avoidance", 200),
}

TASKS = {name: f"shieldrl.envs.{module}:{name}" for name, (module, _) in _PLANTS.items()}


def register_tasks() -> None:
    """Register each task with Gymnasium as `shieldrl/<Name>-v0`. Imports none of them."""
    for name, (_, steps) in _PLANTS.items():
        env_id = f"shieldrl/{name}-v0"
        if env_id not in gym.registry:
            gym.register(
                env_id,
                entry_point="shieldrl.envs.task_env:TaskEnv",
                vector_entry_point="shieldrl.envs.task_vector_env:TaskVectorEnv",
                max_episode_steps=steps,
                kwargs={"task": TASKS[name]},
            )
