"""Algorithms in lockstep."""

import pytest

from emuinfer.machinery.asking import answered, together


def summing(numbers):
    """For each number n, ask n questions of 1/n. Return the sum of all the answers."""
    total = 0
    for number in numbers:
        total += sum((yield [1 / number] * number))
    return total


def test_questions_are_pooled_and_every_algorithm_gets_its_answers():
    batch_sizes = []

    def doubled(questions):
        batch_sizes.append(len(questions))
        return [2 * question for question in questions]

    nested = together([summing([1]), together([summing([2, 4, 1]), summing([])]), summing([4, 2])])
    assert answered(nested, doubled) == [2, [6, 0], 4]
    assert batch_sizes == [7, 6, 1]


def test_an_error_waits_for_the_others_to_end():
    batch_sizes = []

    def echo(questions):
        batch_sizes.append(len(questions))
        return questions

    with pytest.raises(ZeroDivisionError):
        answered(together([summing([1, 0]), summing([1, 2, 4])]), echo)
    assert batch_sizes == [2, 2, 4]
