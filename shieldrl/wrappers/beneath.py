"""Makes sure that the plant gets the certified action, once, through the wrappers beneath."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorActionWrapper

# Wrappers of Gymnasium, Stable-Baselines3 and shieldrl that repeat or replace an action without
# being an ActionWrapper. Names, since not every version has them all.
_CHANGE_ACTIONS = {
    "AtariPreprocessing",
    "MaxAndSkipEnv",
    "MaxAndSkipObservation",
    "RepeatAction",
    "ShieldVecEnv",
    "ShieldWrapper",
    "StickyActionEnv",
    "VectorShieldWrapper",
}
_KNOWN_MODULES = ("gymnasium.", "stable_baselines3.", "shieldrl.")


def _refusal(name: str, deed: str = "changes or repeats actions") -> ValueError:
    return ValueError(
        f"{name}, beneath the shield, {deed}, so the plant would not get what the shield "
        f"certifies; put the shield on first and {name} around it"
    )


def _only_clips(kind: type) -> bool:
    """Certified actions are within the bounds, so these pass them unchanged."""
    return kind in (gym.wrappers.ClipAction, gym.wrappers.vector.ClipAction)


def _changes_actions(kind: type) -> bool:
    return issubclass(kind, gym.ActionWrapper | VectorActionWrapper) or any(
        base.__name__ in _CHANGE_ACTIONS for base in kind.__mro__
    )


def layers(env: Any, link: str = "env") -> Iterator[Any]:
    """The wrappers around a base environment, outermost first. `link` leads one layer down."""
    while env is not env.unwrapped:
        yield env
        env = getattr(env, link)


def check_layers(env: Any, link: str = "env") -> None:
    """Refuse a wrapper in `env` whose class or action space shows that it changes actions."""
    for layer in layers(env, link):
        kind = type(layer)
        if not _only_clips(kind) and (
            _changes_actions(kind) or layer.action_space != getattr(layer, link).action_space
        ):
            raise _refusal(kind.__name__)


def check_members(members: Sequence[gym.Env]) -> gym.Space:
    """`check_layers` for the environments of a vector. Gives their plants' action space."""
    for member in members:
        check_layers(member)
    return members[0].unwrapped.action_space


def check_description(description: str) -> None:
    """`check_layers` for an environment in another process, known by its `str`.

    This refuses `ClipAction` too, since the bounds that it hides cannot be read from here.
    """
    names = re.findall(r"<(\w+)(?=<)", description)
    kinds: list[type] = [gym.Wrapper]
    for kind in kinds:
        kinds.extend(kind.__subclasses__())
    for name in names:
        for kind in kinds:
            if kind.__name__ == name and _changes_actions(kind):
                raise _refusal(name)


def check_redraws(env: Any, link: str = "env", harmless: tuple[type, ...] = ()) -> None:
    """Refuse the vector wrappers that a reset of some environments would pass by, or upset."""
    for layer in layers(env, link):
        if not isinstance(layer, harmless):
            name = type(layer).__name__
            raise ValueError(
                f"unsafe_reset='redraw' resets single environments, which {name} would not "
                f"follow; put the shield on first and {name} around it"
            )


def five_values(result: tuple) -> tuple:
    """The result of a `step`, if it is Gymnasium's."""
    if len(result) == 6:
        raise ValueError(
            "step returned six values, as Safety-Gymnasium's does; wrap the environment in "
            "safety_gymnasium.wrappers.SafetyGymnasium2Gymnasium first, which moves the cost "
            "to info['cost']"
        )
    if len(result) != 5:
        raise ValueError(
            f"step returned {len(result)} values, but Gymnasium's returns five: "
            "observation, reward, terminated, truncated and info"
        )
    return result


class Watch:
    """Stops a third party's wrapper, in any of `members`, that passes on another action.

    Nothing shows from outside what such a wrapper's `step` does, and it may do it only now and
    then. So for the length of each step, a checkpoint stands in for the `step` beneath it.
    """

    def __init__(self, members: Sequence[gym.Env]) -> None:
        self.suspects = [
            (row, layer)
            for row, member in enumerate(members)
            for layer in layers(member)
            if not type(layer).step.__module__.startswith(_KNOWN_MODULES)
        ]

    def run(self, certified: Any, step: Callable[..., Any], *arguments: Any) -> Any:
        """`step(*arguments)`, but raise before plant i gets anything but `certified[i]`, once."""
        if not self.suspects:
            return step(*arguments)
        checkpoints = [
            _Checkpoint(layer, np.ravel(certified[row]).tolist()) for row, layer in self.suspects
        ]
        try:
            return step(*arguments)
        finally:
            for checkpoint in checkpoints:
                checkpoint.remove()


class _Checkpoint:
    def __init__(self, layer: gym.Wrapper, certified: list[float]) -> None:
        self._layer, self._certified, self._passed = layer, certified, False
        self._step, self._own = layer.env.step, "step" in vars(layer.env)
        vars(layer.env)["step"] = self

    def __call__(self, action: Any) -> tuple:
        name = type(self._layer).__name__
        if self._passed:
            raise _refusal(name, "takes several steps for one action")
        if np.ravel(action).tolist() != self._certified:
            raise _refusal(name, f"turned the action {self._certified} into {action}")
        self._passed = True
        return self._step(action)

    def remove(self) -> None:
        if self._own:
            vars(self._layer.env)["step"] = self._step
        else:
            del vars(self._layer.env)["step"]
