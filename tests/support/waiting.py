import time


def until(condition, seconds=60.0, interval=0.02):
    """The condition's first true value. Fails at the deadline."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {seconds} s"
        time.sleep(interval)
    return value
