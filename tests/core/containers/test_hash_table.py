import numpy as np

from wfst.core.containers.hash_table import find_or_add, new_id_table, with_room


def test_the_hash_table_numbers_keys_as_a_dict_would_while_it_grows():
    table, expected = new_id_table(), {}
    for key in (np.random.default_rng(0).integers(300, size=900) << 32).tolist():
        table = with_room(table, 1)
        with np.errstate(over="ignore"):
            assert find_or_add(table, key) == expected.setdefault(key, len(expected))
