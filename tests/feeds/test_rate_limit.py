import math

from trimtab.feeds.items import Note
from trimtab.feeds.rate_limit import RateLimiter


def test_a_flood_gives_three_warnings_then_one_in_ten_seconds_and_all_are_counted():
    limiter = RateLimiter()
    given = [text for k in range(200) for text in limiter.admit(Note(f"{k}", "line"), k / 8)]
    assert given == ["0", "1", "2", "80 (and 77 more like it)", "160 (and 79 more like it)"]
    assert limiter.due(math.inf) == ("199 (and 38 more like it)",)
    assert limiter.due(math.inf) == ()


def test_the_last_word_is_given_when_its_turn_comes_and_other_kinds_do_not_wait():
    limiter = RateLimiter()
    for text in ("lost", "back", "lost", "back"):
        limiter.admit(Note(text, "link"), 0)
    assert limiter.admit(Note("late", "packet"), 0) == ("late",)
    assert [limiter.admit(Note("once"), 0) for _ in range(5)] == [("once",)] * 5
    assert (limiter.next_due, limiter.due(9), limiter.due(10)) == (10, (), ("back",))
