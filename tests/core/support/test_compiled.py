import gc
import io
import sys

import numba
import numpy as np
import pytest

from energy_gym.support import compiled
from energy_gym.support.arithmetic import greater, lesser
from energy_gym.support.compiled import COMPILING_NOTICE, kernel, rule


@rule
def clipped(number):
    return lesser(greater(number, 0), 1)


def total(numbers):
    return sum([clipped(number) for number in numbers])


def test_a_rule_gives_the_same_in_python_in_a_kernel_and_in_a_users_own_numba_code():
    numbers = np.array([-1.0, 0.25, 3.0])
    assert total(numbers) == kernel(allocates=True)(total)(numbers) == numba.njit(total)(numbers) == 1.25
    assert gc.isenabled()


@pytest.mark.parametrize("terminal", [True, False])
def test_compiling_is_announced_once_and_on_a_terminal_alone(terminal, monkeypatch, tmp_path):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.delenv("JPY_PARENT_PID", raising=False)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(compiled, "is_ours", lambda _function: True)
    monkeypatch.setattr(compiled, "_digest_of_rules", lambda _package: "")

    def notices(*arguments):
        def doubled(number):
            return 2 * number

        compiled._announce_compiling.cache_clear()
        before = screen.getvalue().count(COMPILING_NOTICE)
        assert list(map(kernel()(doubled), arguments)) == [2 * each for each in arguments]
        return screen.getvalue().count(COMPILING_NOTICE) - before

    assert [notices(1, 1.5), notices(1, 1.5)] == [int(terminal), 0]
