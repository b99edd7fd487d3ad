"""Simplex: switch to the backup when the desired action does not certify.

    u = u_des  if u_des certifies,  and  u_b(x)  otherwise

The explicit, implicit and tube filters differ only in their certificate.
"""

from shieldrl.filters.rule import Rule
from shieldrl.native.routine import Vector, copy


class Simplex(Rule):
    def choose(self, x: Vector, desired: Vector, u: Vector) -> bool:
        copy(u, desired, self.m)
        return self.certifies(x, u)
