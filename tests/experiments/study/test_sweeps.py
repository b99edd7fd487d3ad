import tomllib

import pytest

from shieldrl.experiments.study.plan import Study
from shieldrl.experiments.study.sweeps import load_study, plan_arms

CART = 'env = "DoubleIntegrator"\n'


def plan(text):
    return plan_arms(tomllib.loads(text))


def test_every_spelling_gives_the_same_study():
    plain = plan(
        CART + 'algo = "ppo"\nsteps = 100_000\n'
        '[arms.a]\nshield = ["explicit-asif", "none"]\nviolation_penalty = [1.0]'
    )
    typed = plan(
        'Env = "double_integrator"\nalgo = "PPO"\nsteps = 1e5\n'
        '[Arms.a]\nviolation-penalty = [1]\nshield = ["Explicit_ASIF", "None"]'
    )
    assert plain == typed


def test_lists_multiply_and_name_their_arms():
    arms = plan(CART + '[arms.a]\nshield = ["explicit-asif", "implicit-asif"]\npenalty = [0, 0.5]')
    assert [(arm.setting, arm.config.shield, arm.config.penalty) for arm in arms] == [
        ("explicit-asif, penalty=0", "explicit-asif", 0),
        ("explicit-asif, penalty=0.5", "explicit-asif", 0.5),
        ("implicit-asif, penalty=0", "implicit-asif", 0),
        ("implicit-asif, penalty=0.5", "implicit-asif", 0.5),
    ]


def test_tables_pick_by_task_and_algorithm_and_an_arm_can_keep_to_one():
    arms = plan(
        """
        env = ["DoubleIntegrator", "CWHDocking"]
        algo = ["ppo", "sac"]
        steps = {DoubleIntegrator = 1000, cwh_docking = {PPO = 2000, sac = 3000}}
        seeds = {ppo = 2, sac = [7]}
        [arms.all]
        [arms.buffers]
        algo = "sac"
        env = "CWHDocking"
        shield = "default"
        buffer = "both"
        """
    )
    assert [(arm.title, arm.config.steps, arm.seeds) for arm in arms] == [
        ("DoubleIntegrator, PPO, all", 1000, (0, 1)),
        ("DoubleIntegrator, SAC, all", 1000, (7,)),
        ("CWHDocking, PPO, all", 2000, (0, 1)),
        ("CWHDocking, SAC, all", 3000, (7,)),
        ("CWHDocking, SAC, buffers", 3000, (7,)),
    ]
    order = [(run.config.algo, run.config.seed) for run in Study("", "", arms).runs()]
    assert order == [("ppo", 0)] * 2 + [("ppo", 1)] * 2 + [("sac", 7)] * 3


def test_a_swept_budget_makes_separate_comparisons():
    arms = plan(CART + "steps = [1000, 2000]")
    assert [arm.task for arm in arms] == [f"DoubleIntegrator (steps={n})" for n in (1000, 2000)]


def test_options_that_are_tables_or_lists_by_nature_are_not_sweeps():
    (arm,) = plan(CART + "env_options = {dt = 0.2}\nseed = 3\nseeds = 2")
    assert (arm.config.env_options, arm.seeds) == ({"dt": 0.2}, (3, 4))
    shielded = CART + 'shield = "default"\n'
    assert len(plan(shielded + 'supervision = [{kind = "latch"}, {kind = "blend"}]')) == 1
    assert len(plan(shielded + 'supervision = [[], [{kind = "latch"}]]')) == 2


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "env is missing"),
        ("env = 3", "env is 3"),
        (CART + "sedes = 3", "did you mean 'seeds'"),
        (CART + "[arm.a]", "did you mean 'arms'"),
        (CART + "[arms.a]\npenality = 1", "arm 'a'.*did you mean 'penalty'"),
        (CART + '[arms.a]\nshield = "asif"', "arm 'a'.*explicit-asif"),
        (CART + "[arms.a]\nviolation_penalty = [1, -1]", "violation_penalty is -1"),
        (CART + "[arms.a]\nviolation_penalty = [1, 1.0]", "twice"),
        (CART + "[arms.a]\nviolation_penalty = []", "violation_penalty is an empty list"),
        (CART + "[arms.a]\nsteps = 5", "steps must be the same for every arm"),
        (CART + "[[arms]]", "named tables"),
        (CART + "[arms]\na = 1", "an arm is a table"),
        (CART + '[arms." "]', "a name of its own"),
        (CART + "steps = {pop = 5}", "steps has an entry for 'pop'"),
        (CART + "steps = 1\nSteps = 2", "given twice"),
        (CART + "seeds = 0", "seeds is 0"),
        (CART + "seeds = true", "seeds is True"),
        (CART + "seeds = [1, 1]", "only once"),
        (CART + "target_return = nan", "target_return is nan"),
        (CART + "seeds = 1e11", "over 10,000 runs"),
        (CART + "seeds = 5001\n[arms.a]\n[arms.b]", "over 10,000 runs"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        plan(text)


def test_a_vast_sweep_is_refused_without_being_spelled_out():
    values = list(range(1, 1000))
    keys = ("width", "depth", "n_envs", "n_steps", "n_epochs")
    with pytest.raises(ValueError, match="over 10,000 runs"):
        plan_arms({"env": "DoubleIntegrator", **dict.fromkeys(keys, values)})


def test_names_never_steer_a_path_or_share_a_folder():
    names = ["../../up", "/etc/x", "C:\\x", "a b", "A-b", "名前", "名字", "x" * 900, "a\x1b[2J"]
    arms = plan_arms({"env": "DoubleIntegrator", "seeds": 1, "arms": {n: {} for n in names}})
    runs = Study("", "", arms).runs()
    assert len({str(run.path).lower() for run in runs}) == len(names)
    for run in runs:
        assert run.path.name == str(run.path)
        assert run.path.name.replace("-", "").isalnum()
        assert len(run.path.name) < 100
        assert str(run).isprintable()


def test_the_full_study_gives_every_arm_of_a_comparison_the_same_budget():
    budgets = {}
    for arm in load_study("shield-or-shaping").arms:
        budgets.setdefault((arm.task, arm.config.algo), set()).add((arm.config.steps, arm.seeds))
    assert len(budgets) == 6
    assert all(len(budget) == 1 for budget in budgets.values())
