"""What every filter does around its own rule.

x outside the safe region   →  the backup, with no promise
the action is not a number  →  the backup
otherwise                   →  the rule chooses, from the action clipped and rounded
"""

import numpy as np

from shieldrl.filters.certificate import Certificate
from shieldrl.filters.decision import Status
from shieldrl.model.bounds import WHICH
from shieldrl.model.kernel import LANES
from shieldrl.model.spec import SafetySpec
from shieldrl.native.routine import Routine, Vector, all_finite, copy, same

STATUSES = (Status.PASSED, Status.CORRECTED, Status.BACKUP, Status.INVALID_ACTION, Status.OUTSIDE)
PASSED, CORRECTED, BACKUP, INVALID, OUTSIDE = range(5)
BAD_STATE = 5
NOTES = 4
"""With each action come its status, whether it intervened, the margin and a function's number."""


class Rule(Routine):
    """A filter's decision. A subclass gives `choose`. An action is inputs, or a control's index."""

    def __init__(self, spec: SafetySpec, certificate: Certificate) -> None:
        system = spec.system
        self.certificate, self.backup, self.names = (
            certificate,
            certificate.backup,
            certificate.names,
        )
        self.n, self.m = system.n_states, system.n_inputs
        self.continuous = system.controls is None
        self.width = self.m if self.continuous else 1
        if system.controls is not None:
            self.choices, self.controls = len(system.controls), system.controls.flatten()
        self.desired, self.chosen, self.cause = np.zeros(self.m), np.zeros(self.m), np.zeros(1)
        self.foreseen = np.zeros(1)
        """Whether the row at hand has been through `foresee`."""
        self.one_state, self.one_wish = np.zeros(self.n), np.zeros(self.width)
        self.one_action, self.one_notes = np.zeros(self.width), np.zeros(NOTES)

    def choose(self, x: Vector, desired: Vector, u: Vector) -> bool:
        """Write a certified input to u, or return False for the backup. Set `cause` on a change."""
        raise NotImplementedError

    def decide(self, x: Vector, wish: Vector, action: Vector, notes: Vector) -> int:
        if not all_finite(x, self.n):
            return BAD_STATE
        valid = self.admit(wish)
        inside = self.certificate.contains(x)
        notes[2] = self.certificate.standing[0]
        notes[3] = self.certificate.standing[1]
        self.cause[0] = notes[3]
        status = CORRECTED
        if not (inside and valid and self.choose(x, self.desired, self.chosen)):
            works = self.backup.act(x, self.chosen)
            status = OUTSIDE if not (inside and works) else BACKUP if valid else INVALID
        changed = not (valid and same(self.chosen, self.desired, self.m))
        if changed:
            notes[3] = self.cause[0]
        elif status != OUTSIDE:
            status = PASSED
        if self.continuous:
            copy(action, self.chosen, self.m)
        else:
            action[0] = self.backup.notes[1] if changed else wish[0]
        notes[0] = status
        notes[1] = changed
        return status

    def admit(self, wish: Vector) -> bool:
        """Put the input that `wish` means in `desired`. False if it means none."""
        if self.continuous:
            copy(self.desired, wish, self.m)
            self.backup.settle(self.desired)
            return all_finite(wish, self.m)
        if not (wish[0] >= 0 and wish[0] < self.choices and wish[0] == int(wish[0])):
            return False
        copy(self.desired, self.controls[int(wish[0]) * self.m :], self.m)
        return True

    def certifies(self, x: Vector, u: Vector) -> bool:
        if self.certificate.accepts(x, u):
            return True
        self.cause[0] = self.certificate.finding[WHICH]
        return False

    def look_ahead(self, states: Vector, wishes: Vector, count: int) -> None:
        for lane in range(count):
            self.admit(wishes[lane * self.width :])
            self.foresee(lane, states[lane * self.n :])
        self.certificate.lanes.run()

    def foresee(self, lane: int, x: Vector) -> None:
        """Load a lane with the first input that `choose` will try to certify."""
        self.certificate.lanes.load(lane, x, self.desired)

    # Entry points. Those that decide return the highest status.

    def decide_one(self) -> int:
        return self.decide_rows(self.one_state, self.one_wish, self.one_action, self.one_notes, 1)

    def decide_rows(
        self, states: Vector, wishes: Vector, actions: Vector, notes: Vector, count: int
    ) -> int:
        highest = PASSED
        for row in range(count):
            x = states[row * self.n :]
            at = row * self.width
            if self.certificate.lanes.usable:
                self.certificate.lane[0] = row % LANES
                if row % LANES == 0:
                    self.foreseen[0] = count - row > 1
                    if count - row > 1:
                        self.look_ahead(x, wishes[at:], min(count - row, LANES))
            highest = max(highest, self.decide(x, wishes[at:], actions[at:], notes[row * NOTES :]))
        return highest

    def margin_rows(self, states: Vector, margins: Vector, count: int) -> None:
        for row in range(count):
            self.certificate.contains(states[row * self.n :])
            margins[row] = self.certificate.standing[0]

    def certify_rows(self, states: Vector, wishes: Vector, verdicts: Vector, count: int) -> None:
        for row in range(count):
            x = states[row * self.n :]
            valid = self.admit(wishes[row * self.width :]) and self.certificate.contains(x)
            verdicts[row] = valid and self.certificate.accepts(x, self.desired)

    def backup_rows(self, states: Vector, actions: Vector, count: int) -> None:
        for row in range(count):
            self.backup.act(states[row * self.n :], self.chosen)
            source = self.chosen if self.continuous else self.backup.notes[1:]
            copy(actions[row * self.width :], source, self.width)
