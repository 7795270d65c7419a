"""An improvement at a recorded replacement or repair is no sign of a reversed scale."""

import numpy as np
import pandas as pd
import pytest

import bayes_degrade as bd
from bayes_degrade.model.binding import Binding
from bayes_degrade.records.scale import guess_states
from tests.cases import chain, history

WORN = [history([2000, 2010], [1, 2], f"worn {n}", built=1990, mended=0) for n in range(3)]
RENEWED = [
    history([2000.5, 2010], [3, 1], f"renewed {n}", built=[1950, 2000 + n], mended=[0, 1])
    for n in range(6)
]
RECORDS = pd.concat(WORN + RENEWED)
SHOWN = [{"built": "built"}, {"repaired": "mended"}]


def warnings_of(process, records, **data):
    model = bd.Model(bd.States([1, 2, 3]), process, data=bd.DataSettings(**data))
    return " ".join(Binding(model, records).warnings)


@pytest.mark.parametrize("data", SHOWN)
@pytest.mark.parametrize("process", [bd.Markov(), bd.Discrete(step=0.5), bd.SemiMarkov()])
def test_they_bring_no_warning(process, data):
    assert "6 of the 9 changes are improvements" in warnings_of(process, RECORDS)
    assert warnings_of(process, RECORDS, **data) == ""


def test_improvements_with_no_replacement_still_do():
    unchanged = RECORDS.assign(built=1950)
    assert "6 of the 9 changes" in warnings_of(bd.Markov(), unchanged, built="built")


def test_a_family_that_ignores_ages_keeps_its_likelihood():
    fit = bd.given(chain(0.1, 0.2, data={"built": "built"}), RECORDS)
    assert fit.log_likelihood == pytest.approx(3 * np.log(np.exp(-1) - np.exp(-2)))
    assert fit.binding.histories.tally()["split_at_improvements"] == 6


@pytest.mark.parametrize("data", SHOWN)
def test_they_do_not_sway_the_guess_of_the_scale(data):
    states, note = guess_states(bd.read_inspections(RECORDS, **data))
    assert states.order == (1, 2, 3)
    assert "3 of 3 changes go that way, leaving out replacements" in note


def test_alone_they_leave_the_direction_unknown():
    with pytest.raises(bd.InputError, match="leaving out replacements and repairs, so the"):
        guess_states(bd.read_inspections(pd.concat(RENEWED), built="built"))
