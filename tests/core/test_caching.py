import threading
from concurrent.futures import ThreadPoolExecutor

from wfst.core.caching import cached_property


class Shard:
    def __init__(self, work):
        self.work = work

    @cached_property
    def prepared(self):
        return self.work()


def test_instances_are_computed_at_the_same_time():
    meeting = threading.Barrier(4, timeout=30)  # It breaks unless all four are inside at once.
    with ThreadPoolExecutor(4) as threads:
        arrivals = threads.map(lambda shard: shard.prepared, [Shard(meeting.wait) for _ in "abcd"])
        assert sorted(arrivals) == [0, 1, 2, 3]


def test_one_instance_is_computed_once():
    calls = []
    shard = Shard(lambda: calls.append(threading.Event().wait(0.05)) or object())
    with ThreadPoolExecutor(4) as threads:
        assert len(set(threads.map(lambda _: shard.prepared, range(8)))) == len(calls) == 1
