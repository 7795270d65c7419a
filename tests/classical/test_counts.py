import pandas as pd

import bayes_degrade as bd
from tests.cases import CAV_COLUMNS, FOUR, history, real_data


def test_cav_matches_the_state_table_of_msm():
    counts = bd.count_table(bd.read_inspections(real_data("cav.csv"), **CAV_COLUMNS), FOUR)
    assert counts.to_numpy()[:3].tolist() == [
        [1367, 204, 44, 148],
        [46, 134, 54, 48],
        [4, 13, 107, 55],
    ]


def test_changes_are_counted_within_assets_and_across_unrated_rows():
    frame = pd.concat([history([0, 1, 2], [2, None, 1], n=5), history([3, 4], [2, 2], "b", n=1)])
    counts = bd.count_table(bd.read_inspections(frame, count="n"), bd.States([1, 2]))
    assert counts.to_numpy().tolist() == [[0, 0], [5, 1]]
