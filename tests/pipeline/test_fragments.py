"""Joining fragments changes no value and no place."""

import numpy as np
import pytest

from delayspec._run.fragments import Fragment, joined


def placed(fragments):
    return {
        (fragment.path, fragment.index[0], name, row): (values.dtype, values.tolist())
        for fragment in fragments
        for name, rows in fragment.variables.items()
        for row, values in zip(range(fragment.rows.start, fragment.rows.stop), rows, strict=True)
    }


@pytest.mark.parametrize("most_bytes", [200, 10**6])
def test_joined_fragments_hold_the_same_rows(monkeypatch, most_bytes):
    monkeypatch.setattr("delayspec._run.fragments._MOST_JOINED_BYTES", most_bytes)
    rng, fragments = np.random.default_rng(0), []
    for band, pol in np.ndindex(2, 2):
        row = 0
        for _ in range(30):
            # Some rows belong to other batches, and some groups lack a variable.
            row, count = row + (rng.random() < 0.1), int(rng.integers(1, 4))
            variables = {"power": rng.random((3, count)).T, "masked": rng.random(count) < 0.5}
            if rng.random() < 0.9:
                variables["flag_fraction"] = rng.random((count, 2), np.float32)
            for level in ("groups", "noise"):
                fragments.append(Fragment(band, level, (pol, slice(row, row + count)), variables))
            row += count
    expected, count = placed(fragments), len(fragments)
    result = joined(fragments)
    assert placed(result) == expected
    assert len(result) < 0.7 * count
    assert max(fragment.nbytes for fragment in result) <= most_bytes
