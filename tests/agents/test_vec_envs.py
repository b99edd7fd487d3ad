import numpy as np
import pytest

from shieldrl.agents.vec_envs import BatchedTask, Rules, UserEnvs
from shieldrl.experiments.targets import Target


@pytest.mark.parametrize("terminate", [False, True])
def test_a_batched_task_steps_as_separate_environments_do(terminate):
    target = Target("DoubleIntegrator", options={"max_episode_steps": 20})
    batched = BatchedTask(target.make_batch(3, terminate_on_violation=terminate))
    rules = Rules(batched.batch.safety_spec, target.read_state, terminate)
    separate = UserEnvs([target.make() for _ in range(3)], rules)
    batched.seed(5)
    separate.seed(5)
    np.testing.assert_array_equal(batched.reset(), separate.reset())
    actions, ends = np.array([[1.0], [0.6], [-1.0]], np.float32), set()
    for _ in range(45):
        (*ours, our_infos), (*theirs, their_infos) = batched.step(actions), separate.step(actions)
        for mine, other in zip(ours, theirs, strict=True):
            np.testing.assert_allclose(mine, other, rtol=1e-6)
        np.testing.assert_allclose(batched.states, separate.states)
        for mine, other in zip(our_infos, their_infos, strict=True):
            for key in mine.keys() - {"is_success"} | other.keys() & {"terminal_observation"}:
                np.testing.assert_array_equal(mine[key], other[key])
            ends.add(mine.get("TimeLimit.truncated"))
    assert ends == ({None, True, False} if terminate else {None, True})
