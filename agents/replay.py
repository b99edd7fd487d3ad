"""A replay buffer that knows what the shield did."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray
from stable_baselines3.common.buffers import ReplayBuffer
from stable_baselines3.common.type_aliases import ReplayBufferSamples
from stable_baselines3.common.vec_env import VecNormalize

STORES = ("desired", "applied", "both")
_ARRAYS = (
    *("observations", "next_observations", "actions", "rewards", "dones", "timeouts"),
    *("costs", "uncharged"),
)


class ShieldReplayBuffer(ReplayBuffer):
    """Holds the "desired" action, the "applied" one, or "both" (Krasowski et al., TMLR 2023).

    With "both", an intervention adds a second transition: the applied action, with the shield's
    penalties left out, since that action was not at fault. Where infos carry a `multiplier`, a
    sampled reward is charged at the latest one, so old transitions follow a Lagrangian's changes.

    Example: `SAC(..., replay_buffer_class=ShieldReplayBuffer,
    replay_buffer_kwargs={"store": "applied"})`.
    """

    action_space: spaces.Box

    def __init__(
        self, *args: Any, store: str = "desired", n_envs: int = 1, **keywords: Any
    ) -> None:
        if store not in STORES:
            raise ValueError(f"store is {store!r}; choose from {', '.join(STORES)}")
        if keywords.get("optimize_memory_usage"):
            raise ValueError("ShieldReplayBuffer needs optimize_memory_usage=False")
        # One column for all environments, because a step adds a varying number of transitions.
        super().__init__(*args, **keywords)
        self.store, self.multiplier = store, 0.0
        self.costs, self.uncharged = np.zeros_like(self.rewards), np.zeros_like(self.rewards)

    def add(
        self,
        obs: NDArray,
        next_obs: NDArray,
        action: NDArray,
        reward: NDArray,
        done: NDArray,
        infos: list[dict[str, Any]],
    ) -> None:
        """Add a step of every environment. `action` is the desired one, scaled to ±1."""
        rows = np.arange(len(infos))
        action = np.array(action).reshape(len(infos), self.action_dim)
        if self.store != "desired":
            changed, applied = self._applied(infos)
            if self.store == "applied":
                action[changed] = applied
            else:
                rows, action = np.append(rows, changed), np.vstack([action, applied])
                reward = np.append(reward, [infos[i]["shield"]["task_reward"] for i in changed])
        self.multiplier = infos[0].get("multiplier", 0.0)
        costs = np.array([info.get("cost", 0.0) for info in infos], dtype=float)[rows]
        timeouts = np.array([info.get("TimeLimit.truncated", False) for info in infos])[rows]

        slots = (self.pos + np.arange(len(rows))) % self.buffer_size, 0
        self.observations[slots] = np.reshape(obs[rows], (-1, *self.obs_shape))
        self.next_observations[slots] = np.reshape(next_obs[rows], (-1, *self.obs_shape))
        self.actions[slots], self.rewards[slots] = action, reward
        self.dones[slots], self.timeouts[slots] = done[rows], timeouts
        self.costs[slots], self.uncharged[slots] = costs, reward + self.multiplier * costs
        laps, self.pos = divmod(self.pos + len(rows), self.buffer_size)
        self.full = self.full or laps > 0

    def _applied(self, infos: list[dict[str, Any]]) -> tuple[NDArray, NDArray]:
        """The rows in which the shield intervened, and its actions there, scaled to ±1."""
        if "shield" not in infos[0]:
            raise ValueError(f"store={self.store!r} needs an environment behind a shield")
        changed = [row for row, info in enumerate(infos) if info["shield"]["intervened"]]
        applied = np.array([infos[row]["shield"]["applied_action"] for row in changed])
        low, high = self.action_space.low.ravel(), self.action_space.high.ravel()
        scaled = 2 * (applied.reshape(-1, self.action_dim) - low) / (high - low) - 1
        return np.array(changed, dtype=int), scaled

    def _get_samples(
        self, batch_inds: NDArray, env: VecNormalize | None = None
    ) -> ReplayBufferSamples:
        charge = self.multiplier * self.costs[batch_inds]
        self.rewards[batch_inds] = self.uncharged[batch_inds] - charge
        return super()._get_samples(batch_inds, env)

    def __getstate__(self) -> dict[str, Any]:
        # Only the part that is filled, so a checkpoint's size follows the run, not the capacity.
        return vars(self) | {name: getattr(self, name)[: self.size()] for name in _ARRAYS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in _ARRAYS:
            whole = np.zeros((self.buffer_size, *state[name].shape[1:]), state[name].dtype)
            whole[: self.size()] = state[name]
            setattr(self, name, whole)
