"""Algorithms in lockstep."""

import pytest

from emuinfer.machinery.asking import answered, together


def summing(numbers):
    total = 0
    for number in numbers:
        total += sum((yield [1 / number] * number))
    return total


def test_questions_are_pooled_and_each_gets_its_own_answers():
    batches = []

    def doubled(questions):
        batches.append(len(questions))
        return [2 * question for question in questions]

    nested = together([summing([1]), together([summing([2, 4, 1]), summing([])]), summing([4, 2])])
    assert answered(nested, doubled) == [2, [6, 0], 4]
    assert batches == [7, 6, 1]


def test_an_error_waits_for_the_others_to_end():
    batches = []
    with pytest.raises(ZeroDivisionError):
        answered(together([summing([1, 0]), summing([1, 2, 4])]), lambda q: batches.append(q) or q)
    assert list(map(len, batches)) == [2, 2, 4]
