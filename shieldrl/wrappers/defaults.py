"""The shield that an environment gets when none is named."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import DTypeLike

from shieldrl.filters.registry import default_shield_name, make_shield
from shieldrl.filters.shield import Shield
from shieldrl.model.spec import SafetySpec
from shieldrl.supervision import supervise


class Default(NamedTuple):
    name: str
    supervision: Sequence[Mapping[str, Any]] = ()

    def build(self, spec: SafetySpec, **options: Any) -> Shield:
        return supervise(make_shield(self.name, spec, **options), self.supervision)

    def in_dtype(self, spec: SafetySpec, dtype: DTypeLike) -> Shield:
        shield = self.build(spec, dtype=dtype)
        # A supervisor may hold further shields, which only it can convert.
        return shield.with_dtype(dtype) if self.supervision else shield


def default_for(spec: SafetySpec, attribute: Callable[[str], Any]) -> Default:
    """For an environment's own spec. `attribute` gives the environment's, or None."""
    if name := attribute("default_shield"):
        return Default(name, attribute("default_supervision") or ())
    return Default(default_shield_name(spec))


def default_of(spec: SafetySpec, env: Any) -> Default:
    """For one environment and any spec. Its own choice holds for its own spec only."""
    own = getattr(env.unwrapped, "safety_spec", None) is spec
    return default_for(spec, lambda name: getattr(env.unwrapped, name, None) if own else None)
