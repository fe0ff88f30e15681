"""Choosing few cases that between them hold every pair of options."""

import itertools
import random


def pairs_in(case):
    return set(itertools.combinations(case.items(), 2))


def every_pair(options):
    listed = [[(name, value) for value in values] for name, values in options.items()]
    return [pair for two in itertools.combinations(listed, 2) for pair in itertools.product(*two)]


def covering(options, allowed):
    """Cases that hold every pair that is `allowed`, which is given a mapping of some options. Greedy, and seeded."""
    chance, cases = random.Random(0), []
    left = dict.fromkeys(pair for pair in every_pair(options) if allowed(dict(pair)))

    def grown(case):
        for name in chance.sample(list(options), len(options)):
            choices = [
                case | {name: case.get(name, value)} for value in chance.sample(options[name], len(options[name]))
            ]
            ordered = [{key: choice[key] for key in options if key in choice} for choice in choices if allowed(choice)]
            case = max(ordered, key=lambda choice: len(left.keys() & pairs_in(choice)))
        return case

    while left:
        cases.append(
            max((grown(dict(next(iter(left)))) for _ in range(3)), key=lambda case: len(left.keys() & pairs_in(case)))
        )
        for pair in pairs_in(cases[-1]):
            left.pop(pair, None)
    return cases


def label(case):
    return "-".join(name if value is True else str(value) for name, value in case.items() if value)
