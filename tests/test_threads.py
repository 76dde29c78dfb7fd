import time

import pytest
from threadpoolctl import threadpool_limits

from slicelib.threads import each


def test_nested_calls_keep_their_order():
    with threadpool_limits(2):
        table = each(lambda i: each(lambda j: 10 * i + j, range(4)), range(6))
    assert table == [[10 * i + j for j in range(4)] for i in range(6)]


@pytest.mark.parametrize("failing", [0, 1])
def test_an_error_stops_the_work_and_leaves_none_running(failing):
    begun, ended = [], []

    def work(item):
        begun.append(item)
        time.sleep(0.01 if item == failing else 0.05)
        ended.append(item)
        if item == failing:
            raise KeyError(item)

    with threadpool_limits(2), pytest.raises(KeyError):
        each(work, range(100))
    assert sorted(begun) == sorted(ended) and len(begun) < 100
