import threading

import pytest

from delayspec import estimate, simulate
from delayspec._run.scheduling.team import Team
from results import BEAM, assert_same_result


def test_even_pieces_share_the_threads_and_uneven_ones_get_all():
    team, meeting = Team(6), threading.Barrier(3, timeout=30)
    assert team.map(lambda n: (meeting.wait() * 0 + n, team.threads), [1, 2, 3], [5, 6, 5]) == [
        (n, 2) for n in (1, 2, 3)
    ]
    assert team.map(lambda _: team.threads, "abc", [9, 1, 1]) == [6, 6, 6]


@pytest.mark.parametrize("threads", [5, 7, 11, 25])
def test_threads_that_do_not_divide_evenly_still_run_four_pieces_at_once(threads):
    team, meeting = Team(threads), threading.Barrier(4, timeout=10)

    def share(_):
        meeting.wait()
        return team.threads

    shares = team.map(share, range(4), [1] * 4)
    assert sum(shares) == threads
    assert max(shares) - min(shares) == 1


def test_the_first_error_in_order_is_raised():
    with pytest.raises(ValueError, match="'a'"):
        Team(2).map(int, "1ab2", [1, 1, 2, 2])


def test_a_stream_keeps_its_order_and_runs_only_a_little_ahead():
    started, second_is_done = [], threading.Event()

    def work(item):
        started.append(item)
        if item == 0:
            assert second_is_done.wait(30)
        second_is_done.set()
        return item

    for place, item in enumerate(Team(2).stream(work, range(100))):
        assert item == place
        assert max(started) < place + 10
    assert sorted(started) == list(range(100))


@pytest.mark.parametrize("options", [{}, {"channels": ["0:24", "24:48"], "fringe_rate": "sky"}])
def test_threads_change_no_bit(options):
    uvdata = simulate.redundant_array(times=40, channels=48, flag_fraction=0.02)
    one, *more = (
        estimate(uvdata, beam=BEAM, inpaint=True, threads=n, **options) for n in (1, 4, 5)
    )
    for result in more:
        assert_same_result(one, result, 0)
