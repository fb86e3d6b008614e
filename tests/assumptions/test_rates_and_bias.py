"""What a user states, as one value."""

import pandas as pd
import pytest

from jaxtest import Beta, InputError, Normal
from jaxtest.assumptions.rates_and_bias import Stated
from jaxtest.report.assumed import rates_in_words
from jaxtest.tables.files.read import read_table


def test_a_column_of_specificities_gives_error_rates():
    table = read_table(pd.DataFrame({"kit": [0.99, 0.9]}))
    assumed = Stated.of(bias=Normal(1, 0.3), specificity="kit", sensitivity=Beta(80, 20)).read(table)
    assert assumed.fpr.tolist() == pytest.approx([0.01, 0.1])
    assert (assumed.bias, assumed.fnr) == pytest.approx((1, 0.2))


def test_messages_and_the_report_keep_the_users_word():
    stated = Stated.of(specificity=99, fnr="missed")
    with pytest.raises(InputError, match="specificity is 99"):
        stated.read()
    assert rates_in_words(stated) == [
        ("Specificity", "9900%"),
        ("False-negative rate", "from the column missed"),
    ]


def test_an_assay_has_its_own_laws_and_the_shared_ones():
    stated = Stated.of(specificity={1: 0.99, 2: Beta(400, 3)}, fnr=Beta(20, 80))
    assert stated.laws == stated.for_assay("1").laws == {"fnr": Beta(20, 80)}
    assert stated.for_assay("2").laws == {"fpr": Beta(3, 400), "fnr": Beta(20, 80)}


def test_a_survey_borrows_only_the_rates_that_it_is_not_given():
    law = Beta(2, 400)
    stream = Stated.of(bias=1.0, fpr=law, sensitivity=0.8)
    survey = stream.for_survey(fpr=law)
    assert survey.borrowed_from(stream) == ["fnr"]
    assert survey.read()[:3] == pytest.approx((0, law.mean, 0.2))
    with pytest.raises(InputError, match="In the survey: Give fpr or specificity, not both"):
        stream.for_survey(fpr=0, specificity=1)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Normal.from_interval(1, 3, level=95), "level must be a proportion"),
        (lambda: Normal.from_interval(3, 1), "the lower first"),
        (lambda: Normal("2.4", 1), "A Normal needs"),
        (lambda: Beta("1", 2), "A Beta needs"),
        (lambda: Beta.from_counts(122, 103), "cannot be validation counts"),
        (lambda: Beta.from_interval(0.8, 0.7, 0.9, level=95), "level must be a proportion"),
        (lambda: Beta.from_interval(80, 70, 90), "must be proportions"),
    ],
)
def test_a_mistaken_distribution_is_refused_by_name(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
