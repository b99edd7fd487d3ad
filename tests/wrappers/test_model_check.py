import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import SyncVectorEnv

from shieldrl.model.spec import SafetySpec
from shieldrl.model.system import System
from shieldrl.wrappers import ModelMismatchWarning, ShieldWrapper, VectorShieldWrapper
from shieldrl.wrappers.model_check import EVERY_STEP, LONGEST_GAP, ModelCheck
from tests.wrappers.plants import (
    TASK,
    Cart,
    Latch,
    at,
    cart_shield,
    cart_spec,
    hostile,
    rollout,
    stock_system,
)


def alarms(run):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run()
    return [str(one.message) for one in caught if one.category is ModelMismatchWarning]


def check_each_step(system, transitions):
    """The alarms from a fresh check on each transition, so that thinning hides none."""

    def run():
        before, inputs, after = (
            np.array(part, dtype=float) for part in zip(*transitions, strict=True)
        )
        ModelCheck(system).compare(before, inputs, after, np.ones(len(before), dtype=bool))

    return alarms(run)


def stock_transitions(env_id, steps):
    env = gym.make(env_id)
    env.action_space.seed(0)
    env.reset(seed=0)
    for _ in range(steps):
        before, action = np.array(env.unwrapped.state), env.action_space.sample()
        done = any(env.step(action)[2:4])
        after = np.array(env.unwrapped.state)
        if env_id == "CartPole-v1":
            yield before, [20 * action - 10], after
        elif abs(after[1]) < 8:  # where the pendulum clips its speed, these models are wrong
            yield before, action, after
        if done:
            env.reset()


STOCK = [("Pendulum-v1", 0.05), ("CartPole-v1", 0.02)]


@pytest.mark.parametrize("discrete_time", [False, True])
@pytest.mark.parametrize(("env_id", "dt"), STOCK)
def test_stock_environments_raise_no_alarm(env_id, dt, discrete_time):
    system = stock_system(env_id, dt, discrete_time)
    assert check_each_step(system, stock_transitions(env_id, 2000)) == []


@pytest.mark.parametrize("factor", [0.5, 0.8, 1.25, 2])
@pytest.mark.parametrize(("env_id", "dt"), STOCK)
def test_a_wrong_dt_on_a_stock_environment_is_caught_in_three_steps(env_id, dt, factor):
    assert check_each_step(stock_system(env_id, factor * dt), stock_transitions(env_id, 3))


@pytest.mark.parametrize("task", ["DoubleIntegrator", "CWHDocking", "RigidBodySpin"])
def test_built_in_tasks_raise_no_alarm(task):
    env = ShieldWrapper(gym.make(f"shieldrl/{task}-v0"))
    env.action_space.seed(0)
    assert alarms(lambda: rollout(env, [env.action_space.sample() for _ in range(100)])) == []


def test_a_wrong_dt_is_reported_once_with_its_size_and_index():
    env = ShieldWrapper(Cart(dt=0.05, start=at([-9.0, 0.0])), cart_shield())
    [message] = alarms(lambda: rollout(env, [[1.0]]))
    assert "0.05 in state index 1" in message
    assert alarms(lambda: rollout(env, hostile([50]))) == []


def test_a_swapped_state_is_caught_though_it_looks_unsafe():
    env = ShieldWrapper(Cart(), cart_shield(), state=lambda env: env.unwrapped.state[::-1])
    assert len(alarms(lambda: rollout(env, [[1.0]] * 2))) == 1


def test_one_wrong_environment_in_a_vector_is_caught():
    envs = VectorShieldWrapper(SyncVectorEnv([Cart, lambda: Cart(dt=0.11), Cart]), cart_shield())
    envs.reset(seed=0)
    assert len(alarms(lambda: envs.step(np.ones((3, 1))))) == 1


def test_the_check_can_be_turned_off():
    env = ShieldWrapper(Cart(dt=0.05), cart_shield(), check_model=False)
    assert alarms(lambda: rollout(env, [[1.0]] * 5)) == []


def test_float32_states_raise_no_alarm():
    env = ShieldWrapper(Cart(start=at([-1000.0, 0.0]), dtype=np.float32), cart_shield())
    assert alarms(lambda: rollout(env, 0.01 * hostile([EVERY_STEP]))) == []


def test_a_plant_at_rest_does_not_use_up_the_close_watch():
    env = ShieldWrapper(Cart(dt=0.05, start=at([-9.0, 0.0])), cart_shield())
    assert alarms(lambda: rollout(env, [[0.0]] * 100)) == []
    assert len(alarms(lambda: env.step([1.0]))) == 1


def test_the_check_thins_out_but_never_stops():
    class Counted(ModelCheck):
        calls = 0

        def compare(self, *arguments):
            self.calls += 1
            super().compare(*arguments)

    cart = Cart()
    env = ShieldWrapper(cart, Latch())
    check = env._guard.model_check = Counted(cart_spec().system)
    assert alarms(lambda: rollout(env, [[-1.0]] * 1000)) == []
    assert EVERY_STEP < check.calls < 2 * EVERY_STEP
    cart.dt = 0.2
    assert len(alarms(lambda: [env.step([-1.0]) for _ in range(LONGEST_GAP)])) == 1


@pytest.mark.parametrize(
    ("declared", "alarm"),
    [
        ({"w_min": [-0.2], "w_max": [0.2]}, False),
        ({"w_vertices": [[-0.2], [0.2]]}, False),
        ({"w_min": [-0.05], "w_max": [0.05]}, True),
    ],
)
def test_a_disturbance_is_allowed_as_far_as_declared(declared, alarm):
    system = System(
        dynamics=lambda x, u, w: [x[1], u[0] + w[0]],
        n_states=2,
        u_min=[-1],
        u_max=[1],
        dt=0.1,
        **declared,
    )
    task = gym.make(TASK, disturbance="vertices", disturbance_bound=0.2)
    env = ShieldWrapper(task, Latch(SafetySpec(system, constraints={"wall": lambda x: -x[0]})))
    assert bool(alarms(lambda: rollout(env, [[0.0]] * EVERY_STEP))) == alarm


@pytest.mark.parametrize(("declared", "alarm"), [([0.01, 0.05], False), ([0.001, 0.005], True)])
def test_state_error_is_allowed_as_far_as_declared(declared, alarm):
    system = System(
        dynamics=lambda x, u: [x[1], u[0]],
        n_states=2,
        u_min=[-1],
        u_max=[1],
        dt=0.1,
        state_error=declared,
    )
    rng = np.random.default_rng(0)
    env = ShieldWrapper(
        Cart(),
        Latch(SafetySpec(system, constraints={"wall": lambda x: -x[0]})),
        state=lambda env: env.unwrapped.state + rng.choice([-1, 1], 2) * [0.01, 0.05],
    )
    assert bool(alarms(lambda: rollout(env, [[-0.1]] * EVERY_STEP))) == alarm
