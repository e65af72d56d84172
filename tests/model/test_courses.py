from dataclasses import replace

import numpy as np
import pytest

from xr_changepoint.model.courses import courses, curves_of


@pytest.mark.parametrize("year", [1.0, 12.0, 52.2])
def test_curves_in_batches_are_those_of_each_course_alone(year):
    table = list(courses(year, 80, 2.5))
    steps, starts = np.delete(np.arange(120), [3, 50, 51]), np.array([0, 17, 49, 90, 119])
    alone = np.stack([course.at(steps, starts, year) for course in table], axis=-1)
    # A course is scaled by the largest value that it would reach in any season.
    plain = [replace(course, season=None).at(np.arange(120), starts, year) for course in table]
    alone /= np.stack(plain, axis=-1).max(axis=0)
    batched = np.hstack(list(curves_of(table, steps, starts, year, 2)))
    assert np.allclose(batched, alone.reshape(len(steps), -1))
