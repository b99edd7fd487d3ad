"""The batched tasks behave as Gymnasium's own vectoriser does over the single ones."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

ROWS = 3


def make(name="DoubleIntegrator", **options):
    return gym.make_vec(f"shieldrl/{name}-v0", ROWS, "vector_entry_point", **options)


def assert_same_info(ours, theirs):
    for key, value in ours.items():
        if key == "final_info":
            assert_same_info(value, theirs[key])
        elif key == "final_obs":
            np.testing.assert_equal(list(value), list(theirs[key]))
        else:  # Gymnasium leaves out a key that no row has
            np.testing.assert_array_equal(value, theirs.get(key, 0))
    assert set(theirs) <= set(ours)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("DoubleIntegrator", [-0.02, 0.05]),
        ("CWHDocking", [1.0, 0.0, -0.15, 0.0]),
        ("RigidBodySpin", [0.0, 0.0, 0.99]),
    ],
)
def test_rows_match_single_environments_exactly(name, start, mode):
    options = {"max_episode_steps": 7, "disturbance": "uniform", "terminate_on_violation": True}
    ours = make(name, autoreset_mode=mode, **options)
    theirs = gym.make_vec(
        f"shieldrl/{name}-v0", ROWS, "sync", vector_kwargs={"autoreset_mode": mode}, **options
    )
    for env in (ours, theirs):
        env.reset(seed=5, options={"state": start})
    rng, staggered = np.random.default_rng(0), False
    for _ in range(30):
        actions = rng.uniform(-1, 1, ours.action_space.shape).astype(np.float32)
        *got, info = ours.step(actions)
        *expected, expected_info = theirs.step(actions)
        np.testing.assert_equal(got, expected)
        assert_same_info(info, expected_info)
        np.testing.assert_array_equal(ours.state, [env.unwrapped.state for env in theirs.envs])
        ended = got[2] | got[3]
        staggered |= 0 < ended.sum() < ROWS
        if mode is AutoresetMode.DISABLED and ended.any():
            resets = [env.reset(options={"reset_mask": ended})[0] for env in (ours, theirs)]
            np.testing.assert_array_equal(*resets)
    assert staggered


@pytest.mark.parametrize("controller", ["yardstick", "push", "random", "paper"])
def test_controllers_match_the_single_environment(controller):
    batch, single = make("RigidBodySpin"), gym.make("shieldrl/RigidBodySpin-v0").unwrapped
    batch.reset(seed=10)
    single.reset(seed=12)
    for _ in range(5):
        batch.step(batch.controller(controller)())
        single.step(single.controller(controller)())
    np.testing.assert_array_equal(batch.state[2], single.state)


def test_the_action_of_a_row_that_is_resetting_is_ignored():
    env = make(max_episode_steps=1)
    env.reset(seed=0)
    env.step(np.zeros((ROWS, 1)))
    _, reward, _, truncated, info = env.step(np.full((ROWS, 1), np.nan))
    assert not np.any([reward, truncated, info["_cost"]])


def test_an_ended_row_must_be_reset_when_autoreset_is_disabled():
    env = make(max_episode_steps=1, autoreset_mode="Disabled")
    env.reset(seed=0)
    env.step(np.zeros((ROWS, 1)))
    with pytest.raises(ValueError, match="reset_mask"):
        env.step(np.zeros((ROWS, 1)))


def test_bad_seeds_and_masks_are_refused():
    with pytest.raises(ValueError, match="2 seeds for 3"):
        make().reset(seed=[1, 2])
    with pytest.raises(ValueError, match="3 booleans"):
        make().reset(options={"reset_mask": [0, 2]})


def test_each_row_has_its_own_frame():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    assert len({frame.tobytes() for frame in env.render()}) == ROWS
