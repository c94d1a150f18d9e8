from shm_agent.agent.pacing import CommitPacer


def commits(message_times, seconds, shaking=False):
    pacing, count = CommitPacer(30, 0), 0
    for tick in range(10 * seconds):
        if tick / 10 in message_times:
            pacing.heard(tick / 10)
        if cause := pacing.due(tick / 10, urgent=False, shaking=shaking):
            pacing.committed(tick / 10, cause)
            count += 1
    return count


def test_a_quiet_stream_commits_twice_a_minute_and_an_event_twice_a_second():
    each_second = set(range(601))
    assert commits(each_second, 601) == 20
    assert commits(each_second, 10, shaking=True) == 19


def test_a_stream_that_keeps_pausing_cannot_wear_the_card():
    assert commits({0}, 5) == 1
    assert commits(set(range(0, 7200, 2)), 7200) <= 100 + 2 * 7200 / 30
