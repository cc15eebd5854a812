import inspect
import runpy

import numpy as np
import pytest
import scipy.optimize

import smplcp
from smplcp import InputError, gallery
from tests.reference import dense, residual


def solved(problem):
    result = smplcp.solve(problem)
    assert result.success, result.message
    return result


@pytest.mark.parametrize("name", gallery.names())
def test_every_generator_gives_a_solvable_problem(name):
    generator = getattr(gallery, name)
    assert next(iter(inspect.signature(generator).parameters)) == "n"
    assert generator.__doc__.splitlines()[0].endswith(".")
    assert gallery.build(name).n == generator().n
    for n in 2, 8:
        problem = gallery.build(f"{name}:n={n}")
        assert problem.grid is None or set(problem.grid) == {n}
        z = solved(problem).z
        assert residual(problem.M, problem.q, z, problem.lower, problem.upper) <= 1e-8


@pytest.mark.parametrize("name", gallery.names())
def test_every_argument_is_checked_and_changes_the_problem(name):
    generator = getattr(gallery, name)
    usual = generator(20)
    unset = {"t": 2, "n1": 3, "constraints": 3, "density": 0.2, "max_spot": 250}
    for argument, parameter in inspect.signature(generator).parameters.items():
        for bad in "3", float("nan"), float("inf"), True:
            with pytest.raises(InputError, match=argument):
                generator(**{"n": 20, argument: bad})
        default = parameter.default
        if argument != "n":
            other = unset.get(argument) or default + (1 if isinstance(default, int) else 0.15)
            changed = generator(20, **{argument: other})
            assert not (
                np.array_equal(changed.q, usual.q)
                and np.array_equal(dense(changed.M), dense(usual.M))
            ), argument
    for absurd in 10**10, 10**400, 1e300:
        with pytest.raises(InputError, match="too large"):
            generator(absurd)


@pytest.mark.parametrize("n", [2, 3, 41])
def test_the_benchmark_problems_are_the_yardsticks(data, n):
    yardstick = runpy.run_path(str(data.parent / "bench" / "yardstick.py"))
    assert (yardstick["laplacian"](n) != gallery.laplacian(n).M).nnz == 0
    for name, *arguments in [
        ("bearing",), ("bearing", 0.3), ("obstacle",), ("stopping",), ("gram",), ("gram", 0.6, 5),
    ]:  # fmt: skip
        M, q = yardstick[name](n, *arguments)
        ours = getattr(gallery, name)(n, *arguments)
        np.testing.assert_allclose(dense(ours.M), dense(M), rtol=1e-14)
        np.testing.assert_allclose(ours.q, q, rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize(
    ("text", "objective"),
    [
        ("minpack_bearing:n=98,eccentricity=0.1", -0.180573),
        ("minpack_bearing:n=98,eccentricity=0.5", -4.14865),
        ("minpack_bearing:n=50,eccentricity=0.99", -60.1509),
        ("torsion:n=72", -0.41830),
    ],
)
def test_published_objectives(text, objective):
    assert solved(gallery.build(text)).objective == pytest.approx(objective, rel=1e-5)


@pytest.mark.parametrize(
    ("eccentricity", "sommerfeld", "attitude"),
    [(0.1, 1.33, 79.5), (0.4, 0.264, 63.1), (0.6, 0.121, 50.6), (0.8, 0.0446, 36.2)],
)
def test_raimondi_and_boyds_design_values(eccentricity, sommerfeld, attitude):
    n = 80
    pressure = solved(gallery.bearing(n, eccentricity)).z.reshape(n, n)
    angle = 2 * np.pi * np.arange(1, n + 1) / (n + 1)
    load = -(np.exp(-1j * angle) @ pressure).sum() * 4 * np.pi / (n + 1) ** 2
    assert 1 / (3 * np.pi * abs(load)) == pytest.approx(sommerfeld, rel=0.015)
    assert np.degrees(np.angle(load)) == pytest.approx(attitude, rel=0.015)


@pytest.mark.parametrize("e", [0.3, 0.8])
def test_the_infinite_bearing_approaches_its_closed_form_at_second_order(e):
    def pressure(psi, end):  # in Sommerfeld's angle; the film breaks at `end`
        sin, cos = np.sin(psi), np.cos(psi)
        cubic = ((2 + e**2) * psi - 4 * e * sin + e**2 * sin * cos) / (2 - 2 * e * np.cos(end))
        return (psi - e * sin - cubic) / (1 - e**2) ** 1.5

    end = scipy.optimize.brentq(lambda psi: pressure(psi, psi), np.pi, 2 * np.pi)
    for n in 100, 400:
        theta = 2 * np.pi * np.arange(1, n + 1) / (n + 1)
        psi = np.arctan2(np.sqrt(1 - e**2) * np.sin(theta), e + np.cos(theta)) % (2 * np.pi)
        exact = pressure(np.minimum(psi, end), end)
        error = abs(solved(gallery.infinite_bearing(n, e)).z - exact).max()
        assert error < 30 * exact.max() / n**2


@pytest.mark.parametrize(("rate", "premium"), [(0.05, 0.106953), (0.075, 0.367111)])
def test_the_puts_early_exercise_premium(rate, premium):
    steps, spot = 400, 200
    put = gallery.american_put(600, steps, rate=rate, dividend=0.05, max_spot=300)
    solver, american, european = smplcp.Solver(put.M, lower=put.lower), put.z0, put.z0
    step = np.linalg.inv(dense(put.M))
    for _ in range(steps):
        american, european = solver.solve(-american, z0=american).z, step @ european
    assert american[spot] - european[spot] == pytest.approx(premium, abs=1.5e-3)


def test_cottles_table_4_counts_of_positive_entries():
    counts = [(solved(gallery.laplacian(30, t)).z > 1e-6).sum() for t in (1, 2, 3, 6, 9, 12, 30)]
    assert counts == [60, 118, 174, 336, 480, 610, 900]  # the paper misprints 336 as 346


def test_cottles_sign_patterns():
    assert (gallery.laplacian_random(10, alpha=10, beta=20).q[:20] > 0).sum() == 11
    q = gallery.jb(15).q
    assert (q[:105] < 0).all() and abs(q[105:120]).max() < 1e-10 and (q[120:] > 0).all()


def test_the_surveys_matrices_are_its_kronecker_products():
    def band(below, on, above):
        return np.diag([-below] * 3, -1) + on * np.eye(4) + np.diag([-above] * 3, 1)

    h, kron, eye = 1 / 4, np.kron, np.eye(4)
    B, R = band((2 + h) / 8, 1, (2 - h) / 8), band((1 + h) / 4, 0, (1 - h) / 4)
    np.testing.assert_allclose(dense(gallery.survey1(4).M), kron(eye, B) + kron(R, eye))
    G, F = band((2 + 2 * h) / 12, 1, (2 - 2 * h) / 12), band((2 + h) / 12, 0, (2 - h) / 12)
    cube = kron(G, np.eye(16)) + kron(eye, kron(F, eye)) + kron(np.eye(16), F)
    np.testing.assert_allclose(dense(gallery.survey3(4).M), cube)
    H = dense(gallery.survey5(9, n1=4).M)[:4, 4:] * -12
    np.testing.assert_allclose(H[[0, 2, 3]], [[3, 0, 3, 0, 0], [2, 0, 3, 0, 3], [2, 2, 0, 3, 0]])


@pytest.mark.parametrize("density", [0.02, 0.1, 0.5])
def test_thompsons_problems_have_the_stated_rank_and_densities(density):
    definite = gallery.thompson_definite(200, density, solution_density=0.75)
    singular = gallery.thompson_semidefinite(200, density)
    for problem, rank in (definite, 200), (singular, 160):
        assert np.linalg.matrix_rank(dense(problem.M)) == rank
        assert problem.M.nnz / 200**2 == pytest.approx(density, rel=0.15)
    assert (solved(definite).z > 1e-6).mean() == pytest.approx(0.75, abs=0.15)


@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        ("definite:density=0.2,solution_density=0.5", (668, 96.16154868235094, 2.0643605919756363)),
        (
            "semidefinite:density=0.2,solution_density=0.5",
            (646, 81.47750741901368, -1.99831519977415),
        ),
        ("lp:constraints=20,density=0.2", (850, 72.09734508352443, -6.407369651066409)),
    ],
)
def test_thompsons_seeds_give_the_problems_that_they_always_have(problem, expected):
    built = gallery.build(f"thompson_{problem},n=60,seed=3")
    x = np.cos(np.arange(built.n))
    assert (built.M.nnz, x @ built.M @ x, x @ built.q) == pytest.approx(expected, rel=1e-13)


def test_uniform_entries_keep_the_pattern_and_worsen_the_conditioning():
    usual, uniform = (gallery.thompson_definite(60, 0.1, uniformity=u).M for u in (0, 1))
    np.testing.assert_array_equal(usual.indices, uniform.indices)
    assert np.linalg.cond(dense(uniform)) > 100 * np.linalg.cond(dense(usual))
    with pytest.raises(InputError, match="uniformity"):
        gallery.build("thompson_semidefinite:uniformity=2")


def test_the_random_program_has_the_stated_scale_and_solution():
    c, A, b = gallery.random_lp(400, density=0.1, scale=100, solution_density=0.9)
    usual = gallery.random_lp(400, density=0.1)[1]
    np.testing.assert_allclose(dense(A), 100 * dense(usual), atol=1e-12)
    multipliers = -scipy.optimize.linprog(c, -A, -b).ineqlin.marginals
    assert (multipliers > 1e-9).mean() == pytest.approx(0.9, abs=0.1)


def test_the_random_program_is_solvable():
    c, A, b = gallery.random_lp(200)
    assert A.shape == (50, 200)
    assert scipy.optimize.linprog(c, -A, -b).status == 0


def test_no_contrast_is_the_plain_obstacle_problem():
    assert (gallery.jumping(9, contrast=1).M != gallery.obstacle(9).M).nnz == 0


@pytest.mark.parametrize("text", ["torsion:n=9", "american_put:n=30", "survey4:n=9"])
def test_shuffling_permutes_the_solution(text):
    problem = gallery.build(text)
    order = np.random.default_rng(3).permutation(problem.n)
    shuffled = gallery.shuffled(problem, 3)
    np.testing.assert_allclose(solved(shuffled).z, solved(problem).z[order], atol=1e-5)
    assert shuffled.grid is None


def test_build_forgives_case_and_spaces():
    built = gallery.build(" Bearing : N = 1e1, eccentricity=.5, ")
    np.testing.assert_array_equal(built.q, gallery.bearing(10, 0.5).q)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("baring:n=3", "Did you mean 'bearing'"),
        ("bearing:ecentricity=0.5", "Did you mean 'eccentricity'"),
        ("bearing:300", "argument=value"),
        ("bearing:eccentricity=0,5", "commas only between"),
        ("bearing:n=3,n=4", "twice"),
        ("bearing:n=many", "n must be a number"),
        ("bearing:n=2.5", "whole number"),
        ("bearing:eccentricity=1", r"\[0, 1\)"),
        ("bearing:n=90000", "points a side"),
        ("laplacian:n=3,t=4", "at most n"),
        ("jb_random:alpha=20,beta=10", "all of q is positive"),
        ("survey5:n=4,n1=4", "less than n"),
        ("gram:solution_density=25", "at most 1"),
    ],
)
def test_build_names_the_mistake(text, message):
    with pytest.raises(InputError, match=message):
        gallery.build(text)
