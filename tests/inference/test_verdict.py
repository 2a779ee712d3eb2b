import math

import pytest

from backdate.inference.interval import Interval
from backdate.inference.verdict import decide
from backdate.settings.methods import INTERVALS

BOUNDS = {"up": (1, 3), "down": (-3, -1), "unclear": (-1, 5), "none": (None, None)}


def verdict(adjusted=None, flipped=False, **answers):
    intervals = {name: Interval(name, 2, *BOUNDS[answer]) for name, answer in answers.items()}
    return decide(intervals, next(iter(answers)), adjusted, 0.05, flipped)


@pytest.mark.parametrize(
    ("answers", "label", "disputed_by", "found_only_by"),
    [
        ({"placebo": "up", "rolling": "up"}, "Rise", None, None),
        ({"placebo": "down", "rolling": "down"}, "Fall", None, None),
        ({"placebo": "up", "rolling": "unclear"}, "Possible rise", "rolling", None),
        ({"placebo": "up", "rolling": "none"}, "Rise", None, None),
        ({"placebo": "unclear", "rolling": "up"}, "No clear effect", None, "rolling"),
        ({"placebo": "none", "rolling": "up"}, "Cannot be judged", None, "rolling"),
        ({"gaussian": "down", "placebo": "down"}, "Fall", None, None),
        ({"gaussian": "down", "placebo": "down", "studentized": "unclear"}, "Possible fall", None, None),
        ({"gaussian": "up", "placebo": "unclear", "rolling": "up"}, "Rise", None, None),
        ({"gaussian": "up", "combined": "unclear"}, "Possible rise", "combined", None),
        ({"combined": "up", "rolling": "unclear"}, "Rise", None, None),
        ({"combined": "unclear", "rolling": "up"}, "No clear effect", None, None),
    ],
)
def test_the_headline_is_judged_by_the_best_witness(answers, label, disputed_by, found_only_by):
    found = verdict(**answers)
    assert (found.label, found.disputed_by, found.found_only_by) == (label, disputed_by, found_only_by)
    assert found.confirmed == (label in ("Rise", "Fall"))
    assert found.possible == label.startswith("Possible")


@pytest.mark.parametrize("name", INTERVALS)
def test_alone_only_a_method_that_sees_bias_says_yes(name):
    assert verdict(**{name: "up"}).confirmed == (name in ("combined", "placebo", "studentized", "rolling"))


def test_a_segment_must_stand_out_after_adjustment_under_both_methods():
    def judged(placebo, rolling):
        return verdict({"placebo": placebo, "rolling": rolling}, placebo="up", rolling="up")

    assert judged(0.01, 0.05).confirmed
    assert judged(math.nan, math.nan).confirmed
    assert (judged(0.2, 0.2).label, judged(0.2, 0.2).disputed) == ("Possible rise", False)
    assert (judged(0.01, 0.2).label, judged(0.01, 0.2).disputed) == ("Possible rise", True)


def test_a_ratio_to_a_negative_total_keeps_the_direction_of_the_effect():
    assert verdict(flipped=True, rolling="down").label == "Rise"
