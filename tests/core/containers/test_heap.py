import numpy as np

from wfst.core.containers.heap import new_heap, pop, push


def test_the_heap_sorts_by_rank_and_then_cost():
    random, heap, size = np.random.default_rng(0), new_heap(200), 0
    keys = list(
        zip(random.integers(5, size=200).tolist(), random.random(200).tolist(), strict=True)
    )
    for item, key in enumerate(keys):
        size = push(heap, size, *key, item)
    assert [keys[pop(heap, left)[0]] for left in range(size, 0, -1)] == sorted(keys)
