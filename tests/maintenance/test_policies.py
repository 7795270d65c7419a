import dataclasses
import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_degrade as bd
from tests.cases import chain
from tests.maintenance.plans import PAPER, paper, random_actions, random_plan, yearly_chain

POLICY = {1: "nothing", 2: "maintain", 3: "maintain", 4: "rehabilitate"}


def every_policy(plan, waiting):
    """The costs (draw, state) of each, from the discounted exits (draw, from, to) of no action."""
    n_states, found = waiting.shape[1], {}
    options = [
        ["nothing", *(name for name, action in plan.actions.items() if state in action.cost)]
        for state in range(1, n_states + 1)
    ]
    for policy in itertools.product(*options):
        moves, cost = waiting.copy(), np.zeros(n_states)
        moves[:, -1, -1], cost[-1] = plan.discount, plan.failure_cost
        for at, action in enumerate(map(plan.actions.get, policy)):
            if action:
                moves[:, at] = np.array(action.outcome[at + 1]) * plan.discount**action.duration
                cost[at] = action.cost[at + 1]
        found[policy] = np.linalg.inv(np.eye(n_states) - moves) @ cost
    return found


def test_the_preservation_model_matches_the_reference():
    found = bd.best_policy(PAPER)
    assert found.policy == POLICY
    costs = found.alternatives["estimate"]
    assert costs["best"].tolist() == pytest.approx([12.9122, 28.9369, 85.9413, 231.6533], abs=1e-4)
    assert costs["never act"].tolist() == pytest.approx(
        [229.9662, 515.3661, 843.7853, 1200], abs=1e-4
    )
    assert (found.cost["value_of_information"] == 0).all()


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("decisions", ["semi_markov", "yearly"])
def test_with_geometric_stays_both_models_equal_enumeration(seed, decisions):
    plan = random_plan(seed, decisions=decisions)
    p, d = plan.fit.draws["probability"][0], plan.discount
    costs = every_policy(plan, np.diag(d * p / (1 - d * (1 - p)), 1)[np.newaxis])
    best, found = min(costs, key=lambda policy: costs[policy].sum()), bd.best_policy(plan)
    assert tuple(found.policy.values()) == best
    assert found.cost["mean"].tolist() == pytest.approx(costs[best][0], rel=1e-9)


@pytest.mark.parametrize("seed", range(12))
def test_the_policy_over_a_posterior_is_the_best_of_all(seed):
    rng = np.random.default_rng(seed)
    priors = {"rate": {"distribution": "LogNormal", "mu": -2, "sigma": 1.5}}
    fit = bd.prior(bd.Model(bd.States([1, 2, 3, 4]), priors=priors))
    plan = bd.Plan(fit, 0.95, random_actions(rng, 4), 15.0, draws=100_000)
    rates = fit.draws["rate"]
    waiting = np.zeros((len(rates), 4, 4))
    waiting[:, range(3), range(1, 4)] = rates / (rates - np.log(0.95))
    costs, found = every_policy(plan, waiting), bd.best_policy(plan)
    best, each = min(costs, key=lambda policy: costs[policy].mean()), np.array(list(costs.values()))
    assert (tuple(found.policy.values()), found.proved) == (best, True)
    regret = (costs[best] - each.min(axis=0)).mean(axis=0)
    assert found.cost["value_of_information"].tolist() == pytest.approx(regret, abs=1e-7)
    assert (found.cost["value_of_information"] >= 0).all()
    winners = np.array(list(costs))[each.sum(axis=2).argmin(axis=0)]
    for name, chances in found.chance_best.items():
        assert chances.tolist() == pytest.approx((winners == name).mean(axis=0))
    ends = np.quantile(costs[best], [0.025, 0.975], axis=0, method="hazen").T
    np.testing.assert_allclose(found.cost[["lower", "upper"]], ends)


@pytest.mark.parametrize("policy", [POLICY, {3: "rehabilitate"}, {4: "rehabilitate"}])
def test_simulating_a_policy_gives_its_cost(policy):
    rng, n = np.random.default_rng(1), 40_000
    state, time, total = np.zeros(n, int), np.zeros(n), np.zeros(n)
    after_maintenance = np.array([[1, 0, 0], [0.7, 0.3, 0], [0.2, 0.5, 0.3]])
    while time.min() < 200:
        for at, own in [(at, np.flatnonzero(state == at)) for at in range(4)]:
            action, size = policy.get(at + 1), len(own)
            if action == "maintain":
                cost, span = [5, 12, 45][at], rng.weibull(2, size)
                after = rng.choice(3, size, p=after_maintenance[at])
            elif action == "rehabilitate":
                cost, span, after = [100, 100, 100, 220][at], 2, 0
            elif at == 3:
                cost, span, after = 60, 1, 3
            else:
                cost, span, after = (
                    0,
                    [20, 12, 8][at] * rng.weibull([2, 1.5, 2.5][at], size),
                    at + 1,
                )
            total[own] += cost * 0.95 ** time[own]
            time[own], state[own] = time[own] + span, after
    found = bd.best_policy(paper(policy=policy)).alternatives["mean"]
    assert found["given", 1] == pytest.approx(total.mean(), abs=4 * total.std() / n**0.5)
    assert (found["given", 1] == found["act on failure", 1]) == (len(policy) == 1 and 4 in policy)


@pytest.mark.parametrize(
    ("sojourn", "shape", "law"),
    [
        ("weibull", 0.4, stats.weibull_min),
        ("weibull", 20, stats.weibull_min),
        ("gamma", 3, stats.gamma),
        ("lognormal", 1.5, stats.lognorm),
    ],
)
def test_a_stay_is_discounted_by_its_laplace_transform(sojourn, shape, law):
    values = {"scale": 9, "shape": shape}
    model = bd.Model(bd.States([1, 2]), bd.SemiMarkov(sojourn=sojourn), parameters=values)
    found = bd.best_policy(bd.Plan(model, 0.9, {"a": bd.Action(1e6, 1)}, 1.0))
    expected = integrate.quad(lambda u: 0.9 ** law(shape, scale=9).ppf(u), 0, 1, epsabs=1e-10)[0]
    assert found.cost["mean"].tolist() == pytest.approx([10 * expected, 10], rel=1e-6)


def test_a_finite_horizon_with_ageing_is_backward_induction():
    values = {"rate": 0.002, "shape": 2.5}
    model = bd.Model(bd.States([1, 2]), bd.PowerLaw(), parameters=values)
    actions = {"new": bd.Action({1: 10, 2: 60}, 1, renews=True)}
    found = bd.best_policy(bd.Plan(model, 0.95, actions, 30.0, horizon=25, age=12))
    fails, later = -np.expm1(-0.002 * np.diff(np.arange(51) ** 2.5)), np.zeros((51, 2))
    for _ in range(25):
        sound = 0.95 * ((1 - fails) * later[1:, 0] + fails * later[1:, 1])
        waiting = np.column_stack([sound, 30 + 0.95 * later[1:, 1]])
        later[:-1] = np.minimum(waiting, np.array([10, 60]) + 0.95 * later[0, 0])
    assert found.cost["mean"].tolist() == pytest.approx(later[12], rel=1e-6)
    first = found.schedule.query("time == 0 and state == 1").set_index("clock")["action"]
    assert (first[0], first[12]) == ("nothing", "new")


def test_a_long_horizon_is_none():
    endless, long = (bd.best_policy(random_plan(3, horizon=h)) for h in (None, 500))
    assert long.policy == endless.policy
    np.testing.assert_allclose(long.cost["mean"], endless.cost["mean"], rtol=1e-4)


def test_yearly_decisions_remember_the_time_in_a_state():
    never = bd.best_policy(paper(decisions="yearly")).alternatives.loc["never act", "mean"]
    late = 0.95 * -np.log(0.95) / 0.05  # A failure counts from the end of its year.
    expected = np.array([229.9662, 515.3661, 843.7853]) * late
    assert never[:3].tolist() == pytest.approx(expected, rel=0.002)


def test_the_unit_of_time_changes_nothing():
    def costs(size):
        actions = {"fix": bd.Action({2: 9, 3: 40}, 1, {"scale": 1.5 * size, "shape": 2})}
        discount = 0.95 ** (1 / size)
        failure_cost = 20 * (1 - discount) / 0.05
        plan = bd.Plan(chain(0.2 / size, 0.1 / size), discount, actions, failure_cost, step=size)
        return [
            bd.best_policy(dataclasses.replace(plan, decisions=kind)).cost["mean"]
            for kind in ("semi_markov", "yearly")
        ]

    np.testing.assert_allclose(costs(12), costs(1), rtol=1e-9)


def treatment(records, **keys):
    actions = {"fix": bd.Action({2: 5, 3: 9}, records=records, **keys)}
    return bd.Plan(yearly_chain(0.1, 0.1), 0.9, actions, 5.0).treatments["fix"]


def test_records_give_a_dirichlet_outcome_and_a_weibull_duration():
    times = stats.weibull_min(2, scale=1.5).rvs(40, random_state=1)
    rows = pd.DataFrame({"before": [2] * 10 + [3] * 30, "after": [1] * 7 + [2] * 13 + [1] * 20})
    rows = rows.assign(duration=times, action="Fix")
    own = treatment(pd.concat([rows, rows.assign(action="other", after=3)]))
    np.testing.assert_allclose(
        own.outcome * own.count[:, None], [[0, 0, 0], [7.5, 3.5, 0], np.array([61, 31, 1]) / 3]
    )
    shape, _, scale = stats.weibull_min.fit(times, floc=0)
    assert (own.duration.scale, own.duration.shape) == pytest.approx((scale, shape), rel=1e-3)
    drawn = own.outcomes(4000, np.random.default_rng(1))[:, 1, 0]
    assert stats.kstest(drawn, stats.beta(7.5, 3.5).cdf).pvalue > 0.01


@pytest.mark.parametrize("noise", [0, 0.05])
def test_shares_before_and_after_give_the_least_squares_outcome(noise):
    rng, truth = np.random.default_rng(1), np.array([[1, 0, 0], [0.7, 0.3, 0], [0.2, 0.5, 0.3]])
    before = rng.dirichlet([1, 1, 1], 3000)
    after = (before @ truth * np.exp(noise * rng.normal(size=before.shape))) * 100
    columns = [f"{side}_{state}" for side in ("before", "after") for state in (1, 2, 3)]
    own = treatment(pd.DataFrame(np.hstack([before, after]), columns=columns))
    np.testing.assert_allclose(own.outcome[1:], truth[1:], atol=0.005)
    assert own.outcome.min() >= 0


def test_doubt_about_an_outcome_reaches_the_cost():
    def cost(count):
        action = bd.Action({2: 9}, [0.5, 0.5], outcome_count=count)
        return bd.best_policy(bd.Plan(yearly_chain(0.1), 0.9, {"a": action}, 50.0)).cost.loc[2]

    def exact(p):
        return 9 / (1 - 0.9 * (1 - p) - 0.9 * p * 0.09 / 0.19)

    assert cost(None)[["lower", "upper"]].tolist() == pytest.approx([exact(0.5)] * 2)
    ends = exact(stats.beta(10, 10).ppf([0.975, 0.025]))
    assert cost(20)[["lower", "upper"]].tolist() == pytest.approx(ends, rel=0.03)


def fix(**keys):
    return {"actions": {"fix": {"cost": {2: 5}, "outcome": 1} | keys}}


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        *(({"discount": bad}, "`discount` is") for bad in (0, 1, 1.05, -0.5, "0.9", float("nan"))),
        (fix(outcome={2: [0.7, 0.2, 0, 0]}), "'fix'.*`outcome` from state 2 sum to 0.9"),
        (fix(outcome=[0.5, 0.5]), "has 2 numbers"),
        (fix(outcome=7), "names the state 7"),
        (fix(outcome={3: 1}), "cost in state 2, but no outcome"),
        (fix(cost={9: 5}), "`cost` names the state 9"),
        (fix(cost={2: -5}), "`cost` has -5 for state 2"),
        (fix(duration=-1), "negative"),
        (fix(duration={"scale": -1, "shape": 2}), "`duration.scale` is -1"),
        (fix(cost=0, duration=0), "without end"),
        (fix(outcomes=1), "Did you mean 'outcome'"),
        (fix(records=pd.DataFrame({"before": [2], "after": [8]})), "'after' is '8'"),
        (fix(records=pd.DataFrame({"before": [2]})), "no column 'after'"),
        ({"actions": {"nothing": {"cost": 1, "outcome": 1}}}, "the free action"),
        ({"failure_cost": -1}, "`failure_cost` is -1"),
        ({"policy": {4: "maintain"}}, "in state 4, where the actions are nothing, rehabilitate"),
        ({"horizon": 9, "decisions": "semi_markov"}, "cannot have a `horizon`"),
        ({"fleet": {"budget": -1}}, "`budget` under .fleet."),
        ({"fleet": {"budget": [1, 2]}}, "has 2 amounts"),
        ({"fleet": {"target": 5}}, "a share such as 0.05"),
        ({"inspection": {"limit": 0}}, "`limit` under .inspection."),
    ],
)
def test_a_bad_plan_is_refused_with_its_fault(keys, said):
    with pytest.raises(bd.InputError, match=said):
        paper(**keys)
