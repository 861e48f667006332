"""Algorithms that ask for what they need and are told it, so that a controller can batch the work.

Such an algorithm is a generator. It yields a list of questions, and is sent a list of their
answers. One calls another with `yield from`. This is the "ask and tell" interface of optimisers:

    def slope(x, step):
        below, above = yield [x - step, x + step]
        return (above - below) / (2 * step)

`answered` runs one algorithm, and `together` makes one algorithm out of many.
"""

from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any, TypeVar

Value = TypeVar("Value")
Asking = Generator[list[Any], list[Any], Value]  # an algorithm that ends by returning a Value
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]  # like the built-in map


def answered(algorithm: Asking[Value], answer: Callable[[list[Any]], list[Any]]) -> Value:
    """Run an algorithm to its end, and return its value. `answer` gets each list of questions."""
    reply = _resume((algorithm, None))
    while isinstance(reply, list):
        reply = _resume((algorithm, answer(reply)))
    if isinstance(reply, StopIteration):
        return reply.value
    raise reply


def together(algorithms: Iterable[Asking[Value]], mapper: Mapper = map) -> Asking[list[Value]]:
    """Run algorithms in lockstep, with their questions in one list. Return all their values.

    They take turns in a fixed order, so they may share state. If they share none, `mapper` may be
    the map of a pool of threads. An error in one is raised when the others have ended.
    """
    algorithms = list(algorithms)
    replies: list[Any] = [None] * len(algorithms)
    # What to send to each algorithm that is still running, by its index. None starts a generator.
    to_send: dict[int, Any] = dict.fromkeys(range(len(algorithms)))
    while to_send:
        turns = [(algorithms[index], answers) for index, answers in to_send.items()]
        for index, reply in zip(to_send, mapper(_resume, turns), strict=True):
            replies[index] = reply
        waiting = [index for index in to_send if isinstance(replies[index], list)]
        if not waiting:
            break
        questions = [question for index in waiting for question in replies[index]]
        answers = iter((yield questions))
        to_send = {index: list(islice(answers, len(replies[index]))) for index in waiting}
    errors = [ending for ending in replies if not isinstance(ending, StopIteration)]
    if errors:
        raise errors[0]
    return [ending.value for ending in replies]


def _resume(turn: tuple[Asking[Any], Any]) -> list[Any] | Exception:
    """Send an algorithm its answers, and return its reply.

    The reply is its next questions, or the exception with which it has ended. That is a
    StopIteration, which holds its value, if it has ended normally.
    """
    algorithm, answers = turn
    try:
        return algorithm.send(answers)
    except Exception as ending:
        return ending
