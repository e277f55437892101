"""Rows that are compressed before they are saved read back as they were."""

import numpy as np
import pytest

from delayspec import estimate, simulate
from delayspec._result.write_buffer import WriteBuffer


@pytest.mark.parametrize("chunk_values", [16, 70, 300])
@pytest.mark.parametrize("memory", [None, "200MB"])
def test_packed_batches_give_the_result_of_a_run_in_memory(
    monkeypatch, tmp_path, chunk_values, memory
):
    """With a budget of memory, the parts are read back from disk before they are written."""
    monkeypatch.setattr("delayspec._run.plan._BATCH_BYTES", 2e5)
    monkeypatch.setattr("delayspec._result.compression._CHUNK_VALUES", chunk_values)
    monkeypatch.setattr("delayspec._result.compression._VALUES_AT_ONCE", 200)
    written, write = [], WriteBuffer.write_packed
    monkeypatch.setattr(
        WriteBuffer, "write_packed", lambda *given: written.append(given[-1]) or write(*given)
    )
    uvdata = simulate.redundant_array(side=3, times=8, channels=16, flag_fraction=0.1)
    stored = estimate(uvdata, keep="pairs", out=tmp_path / "result.nc", memory=memory)
    expected = estimate(uvdata, keep="pairs")

    # No batch has enough baselines to fill the largest chunks of the single-precision noise level.
    sizes = {rows.before.dtype.itemsize for rows in written if rows.chunks}
    assert sizes == ({8} if chunk_values == 300 else {4, 8})
    has_loose_rows = any(len(rows.before) and len(rows.after) for rows in written)
    assert has_loose_rows == (chunk_values > 16)
    for level in ("band0/noise", "band0/pairs"):
        for name, values in expected[level].data_vars.items():
            np.testing.assert_array_equal(stored[level][name], values, name)
