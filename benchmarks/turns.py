"""Programs that take turns on the machine, so that each has all of it, and its drift touches all alike."""

import signal
import time

#: A turn is as long as the peers wait between commits.
_TURN_SECONDS, _SAMPLE_SECONDS = 1.0, 0.1
#: Well within the 30 s that Kafka gives a group's member or a transaction.
_LONGEST_WAIT = 18.0
_PATIENCE = 1800.0


class Runner:
    """Some processes at work on a backlog, with a clock that runs only during their turns."""

    def __init__(self, programs, progress, count):
        """`progress` tells how much of `count` is done."""
        self.programs, self._progress, self._count = programs, progress, count
        self.seconds, self.paused_at = 0.0, time.perf_counter()
        self._samples = [(0.0, 0)]
        self.signal(signal.SIGSTOP)

    @property
    def share(self):
        return self._samples[-1][1] / self._count

    @property
    def rate(self):
        """Over the last 70% of the backlog, which leaves out the start."""
        began, first = next(sample for sample in self._samples if sample[1] >= 0.3 * self._count)
        ended, last = self._samples[-1]
        assert ended > began, "the backlog is too small to measure: raise --scale"
        return (last - first) / (ended - began)

    def signal(self, number):
        for program in self.programs:
            assert program.process.poll() is None, program.log
            program.process.send_signal(number)

    def take_turn(self):
        self.signal(signal.SIGCONT)
        began = time.perf_counter()
        while time.perf_counter() - began < _TURN_SECONDS and self.share < 1:
            time.sleep(_SAMPLE_SECONDS)
            if (done := self._progress()) > self._samples[-1][1]:
                self._samples.append((self.seconds + time.perf_counter() - began, done))
        self.signal(signal.SIGSTOP)
        self.paused_at = time.perf_counter()
        self.seconds += self.paused_at - began
        assert self.seconds < _PATIENCE, self.programs[0].log


def race(runners):
    """Whoever is furthest behind goes next, so all reach each part of their backlogs at about the same time."""
    left = list(runners)
    while left:
        runner = min(left, key=lambda each: each.paused_at)
        if time.perf_counter() - runner.paused_at < _LONGEST_WAIT:
            runner = min(left, key=lambda each: (each.share, each.paused_at))
        runner.take_turn()
        if runner.share >= 1:
            left.remove(runner)
            runner.signal(signal.SIGCONT)
