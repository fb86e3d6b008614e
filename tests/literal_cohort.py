"""The cohort estimator in its literal matrix-power form: the tests' oracle, and the benchmark's peer."""

import numpy as np


def literal_estimates(table, people, days, isolation, fpr, fnr, weights=None):
    """`table` has person (from 1), day and result, and no tests during isolation."""
    weights = np.ones(people) if weights is None else weights
    moves = np.zeros((days + 1, days + 2, days + 2))
    members, tests, positives = np.zeros((3, days + 1, days + 2))
    histories = [[] for _ in range(people)]
    for person, day, result in table.sort_values("day")[["person", "day", "result"]].to_numpy().tolist():
        histories[person - 1].append((day, result))
    for weight, history in zip(weights, histories, strict=True):
        cleared = last = 0
        for day, result in [*history, (days + 1, 0)]:
            if cleared <= days:
                moves[cleared, last, day] += weight
                members[cleared, last + 1 : day + 1] += weight
                tests[cleared, day] += weight
                positives[cleared, day] += weight * result
            cleared, last = (day + isolation,) * 2 if result else (cleared, day)

    well = members.copy()
    for cleared, day in zip(*np.nonzero(tests[:, : days + 1]), strict=True):
        step = moves[cleared, : day + 2, : day + 2].copy()
        step[:, -1] = moves[cleared, : day + 2, day + 1 :].sum(axis=1)
        step[step.sum(axis=1) == 0, -1] = 1
        step /= step.sum(axis=1, keepdims=True)
        power, top, bottom = np.eye(day + 2), 0.0, 0.0
        for count in range(day - cleared):
            before, power = power, power @ step
            top += (1 - fpr) ** count * power[cleared, day]
            bottom += (1 - fpr) ** count * (power - before)[cleared, day:].sum()
        found = (1 - fnr) * tests[cleared, day] - positives[cleared, day]
        well[cleared, day] = found / (1 - fpr - fnr) * bottom / top
    return 1 - well.sum(axis=0)[1:-1] / members.sum(axis=0)[1:-1]
