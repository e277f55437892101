import pytest

from delayspec import estimate, open_result, spherical_average
from results import BEAM


@pytest.mark.parametrize("excluded", [None, "2000:3000"])
def test_averaging_again_warns_of_delays_that_the_run_left_out(uvdata, tmp_path, caplog, excluded):
    out = tmp_path / "result.nc"
    estimate(uvdata, beam=BEAM, covariance=True, exclude_delays=excluded, out=out).close()
    caplog.clear()
    with open_result(out) as result:
        spherical_average(result["band0/groups"])
    assert ("--exclude-delays" in caplog.text) == bool(excluded)
