"""How a worker counts turns. tests/system/test_fairness.py shows them at work."""

from doseswitch.jobs.fair_share import FairShare


def test_long_steps_use_up_more_turns_and_none_are_saved_up():
    shares = FairShare()

    def serve(steps, **seconds):
        for _ in range(steps):
            project = shares.order(list(seconds))[0]
            shares.charge(project, seconds[project])
            yield project

    assert "".join(serve(12, a=1, b=0.1)) == "abbbbabbbbab"
    assert "".join(serve(50, b=0.1)) == "b" * 50
    assert "".join(serve(6, a=0.1, b=0.1, c=0.1)) == "cabcab"
