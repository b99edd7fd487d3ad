import numpy as np
import pytest

from shieldrl.native.program import Program
from shieldrl.native.routine import Routine, Vector


class Sample(Routine):
    def __init__(self):
        self.table, self.total, self.off = (3, 1, 2), np.ones(1), False

    def run(self, values: Vector, count: int) -> float:
        for i in range(count):
            if (self.off and self.missing) or values[i] != values[i]:
                continue
            tail = values[i:]
            self.total[0] += max(tail[0], 0.5) * self.table[i % 3] + i / 2 + i // 2
            count -= 1  # a range is fixed when its loop starts
        while not self.total[0] < 10:
            self.total[0] /= 2
        return min(values[1], 0.0) if count > 5 else self.total[0] + count

    def changes_type(self) -> float:
        value = 1
        value += 0.5
        return value

    def makes_a_list(self, count: int) -> None:
        self.total[0] = [count]


def test_a_routine_means_the_same_in_c():
    values = np.array([1.5, np.nan, -2, 7, 3])
    native, python = (
        Program({"run": Sample().run}, backend).call("run", values, 5)
        for backend in ("native", "interpreter")
    )
    assert native == python
    assert native == (1 + 4.5 + 3 + 23.5 + 7) / 4 + 1


@pytest.mark.parametrize(
    ("name", "message"), [("changes_type", "type"), ("makes_a_list", "the code")]
)
def test_what_would_differ_in_c_is_refused(name, message):
    with pytest.raises(TypeError, match=f"cannot translate.*{message}"):
        Program({"run": getattr(Sample(), name)}, "native")
