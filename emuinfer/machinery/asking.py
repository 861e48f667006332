"""Algorithms that ask for what they need and are told it, so that a controller can batch the work.

Such an algorithm is a generator. It yields a list of questions, and is sent a list of their
answers. One calls another with `yield from`.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

Value = TypeVar("Value")
Asking = Generator[list[Any], list[Any], Value]
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]


def answered(asking: Asking[Value], answer: Callable[[list[Any]], list[Any]]) -> Value:
    """Run an algorithm to its end, and return its value."""
    outcome = _resumed((asking, None))
    while isinstance(outcome, list):
        outcome = _resumed((asking, answer(outcome)))
    if isinstance(outcome, StopIteration):
        return outcome.value
    raise outcome


def together(askings: Iterable[Asking[Value]], each: Mapper = map) -> Asking[list[Value]]:
    """Run algorithms in lockstep, with their questions in one list. Return all their values.

    They take turns in a fixed order, so they may share state. If they share none, `each` may be
    the map of some threads. An error in one is raised when the others have ended.
    """
    listed = list(askings)
    outcomes: list[Any] = [None] * len(listed)
    told: dict[int, Any] = dict.fromkeys(range(len(listed)))
    while told:
        turns = [(listed[number], answers) for number, answers in told.items()]
        for number, outcome in zip(told, each(_resumed, turns), strict=True):
            outcomes[number] = outcome
        waiting = [number for number in told if isinstance(outcomes[number], list)]
        questions = [question for number in waiting for question in outcomes[number]]
        answers = iter((yield questions) if waiting else ())
        told = {number: list(islice(answers, len(outcomes[number]))) for number in waiting}
    for error in (own for own in outcomes if not isinstance(own, StopIteration)):
        raise error
    return [own.value for own in outcomes]


def _resumed(turn: tuple[Asking[Any], Any]) -> list[Any] | Exception:
    """Return an algorithm's next questions, or the exception with which it has ended."""
    try:
        return turn[0].send(turn[1])
    except Exception as ending:
        return ending
