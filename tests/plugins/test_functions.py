import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from samples import box, lagrange
from scipy import special

import geofem_core as gf
from geofem_core import dot, dt, grad

KELVIN, CONDUCTIVITY = [300, 450, 1200.5], [52.25, 40, 27.5]
PLAIN = "T,k\n300,52.25\n450,40\n1200.5,27.5\n"
GERMAN = "T;k\n300;52,25\n450;40\n1200,5;27,5\n"


@pytest.fixture
def table(tmp_path):
    def made(text=PLAIN, encoding="utf-8", **options):
        (tmp_path / "k.csv").write_bytes(text.encode(encoding))
        return gf.make_function("table", path=tmp_path / "k.csv", **options)

    return made


def run(tmp_path, text):
    (tmp_path / "p.toml").write_text(f'[mesh]\nuse = "box"\ncells = [16]\n{text}', "utf-8")
    return gf.run(tmp_path / "p.toml").summary


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        GERMAN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        GERMAN.replace(";", "\t"),
        PLAIN.replace(",", "   "),
        "sep=;\n" + GERMAN,
        "304 stainless steel;\n;\n\n" + GERMAN.replace("\n", "\n;\n") + "Source: a handbook;\n",
        "Wärmeleitfähigkeit, gemessen 2019\nT (°C),k (W/m K)\n" + PLAIN[4:],
        '"T","k"\n"300","52,25"\n"450","40"\n"1200,5","27,5"\n',
        'T,k\n300,52.25\n450,40\n"1,200.5",27.5\n',
        "T;k\n300;52,25\n450;40\n1.200,5;27,5\n",
        ",T,k,\n,300,52.25,\n,450,40,\n,1200.5,27.5,\n",
        "# T k\n1.2005E+03 27.5\n450 40\n3e2 52.25",
    ],
)
def test_spreadsheets_of_any_origin_give_the_same_table(table, text, encoding):
    assert table(text, encoding)(np.array(KELVIN)).tolist() == CONDUCTIVITY


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no row has two"),
        ("T,k\n300,52\n", "two rows"),
        ("T,k\n300,52\n450,\n600,30\n", "line 3: column 2 is empty"),
        ("T,k\n300,52\n450,4O\n600,30\n", 'line 3: column 2 holds "4O"'),
        ("T,k\n300,52\n450,40\n600,#N/A\n", "line 4"),
        ("T,k\n300 K,52\n450,40\n600,30\n", "line 2"),
        ("T,k\n300,52\n600,30\n450,40\n700,2\n", "line 4: 450 follows 600"),
        ("T,k\n300,52\n300,40\n600,30\n", "two values at 300"),
        ("T,k\n300,52,25\n450,40,5\n", "3 columns"),
        ("T;k\n300;52,5\n450;40.5\n", "decimal comma.*decimal point"),
        ("T;k\n300;52\n1,200;40\n", "may be 1200 or 1.2"),
        ("PK\x03\x04", "workbook"),
    ],
)
def test_a_damaged_table_is_refused_with_the_cause(table, text, message):
    with pytest.raises(gf.InputError, match=f"k.csv.*{message}"):
        table(text)


def test_columns_are_chosen_by_header_or_number(table):
    text = "T;rho;k\n300;7900;52\n450;7850;40\n"
    assert table(text, columns=["T", "k"])(375.0) == table(text, columns=[1, 3])(375.0) == 46
    with pytest.raises(gf.InputError, match=r"rh0.*rho"):
        table(text, columns=["T", "rh0"])


def test_the_rules_for_a_value_outside(table):
    assert table(outside="hold")(np.array([0, 2000])).tolist() == [52.25, 27.5]
    assert table(outside="linear")(150.0) == pytest.approx(64.5)
    with pytest.raises(gf.InputError, match=r"goes from 300 to 1200.5, and was asked for 299"):
        table()(299.0)
    k, mesh = table(), box(1, 4)
    for form in (lambda at: k(2000 * at.x[0]), lambda at: gf.where(k(2000 * at.x[0]) > 30, 1, 0)):
        with pytest.raises(gf.GeofemError, match="was asked for"):
            gf.integrate(form, mesh)


@given(st.lists(st.floats(-1e6, 1e6), min_size=2, max_size=8), st.sampled_from(["linear", "pchip"]))
def test_a_table_meets_its_points_and_does_not_overshoot(tmp_path_factory, values, interpolation):
    path, values = tmp_path_factory.mktemp("table") / "t.csv", np.round(values, 4)
    path.write_text("".join(f"{i},{value}\n" for i, value in enumerate(values)))
    f = gf.make_function("table", path=path, interpolation=interpolation)
    points = np.arange(len(values))
    assert np.allclose(f(points), values, atol=1e-8)
    between = f(points[:-1] + 0.3)
    assert ((between - values[:-1]) * (between - values[1:]) <= 1e-3).all()


def wall(k, hot):
    V = lagrange(gf.make_mesh("box", upper=[0.002], cells=[60]), 2)
    sides = [gf.dirichlet(V, 300.0, on="xmin"), gf.dirichlet(V, hot, on="xmax")]
    return gf.Problem(lambda u, v, at: k(u) * dot(grad(u), grad(v)), V, sides), sides


def test_a_wall_with_k_of_t_carries_the_flux_of_kirchhoffs_transform(table):
    """Newton's method starts from zero, which is outside the table."""
    problem, sides = wall(table(), 1200.5)
    problem.solve()
    flux = np.trapezoid(CONDUCTIVITY, KELVIN) / 0.002
    assert abs(problem.reaction(sides[0])) == pytest.approx(flux, rel=1e-5)


def test_a_solution_that_leaves_the_table_is_an_error(table):
    with pytest.raises(gf.SolveError, match=r"was asked for 1[23]\d\d"):
        wall(table(), 1300.0)[0].solve()


@pytest.mark.parametrize("scheme", ["bdf2", "sdirk4"])
def test_an_enthalpy_from_a_table_is_conserved_under_a_load_from_a_table(table, scheme):
    enthalpy = table("T,H\n300,0\n320,4e7\n321,2.4e8\n400,4e8\n")
    load = table("t,q\n0,1e7\n40,1e7\n")
    problem = gf.Problem(lambda u, v, at: (dt(enthalpy(u)) - load(at.t)) * v, lagrange(box(1, 3)))
    *_, (_, u) = problem.evolve(300.0, end=32, step=2, scheme=scheme)
    assert u([0.5]) == pytest.approx(360.5, rel=1e-6)
    with pytest.raises(gf.GeofemError, match=r"goes from 0 to 40"):
        list(gf.Problem(lambda u, v, at: (dt(u) - load(at.t)) * v, u.space).evolve(end=60, step=2))


@pytest.mark.parametrize(
    "scheme", ["crank_nicolson", "bdf2", "adaptive", "sdirk4", "ssprk3", "generalized_alpha"]
)
def test_no_scheme_asks_for_a_time_outside_the_run(table, scheme):
    f, V = table("t,u\n0,300\n0.007,370\n"), lagrange(box(1, 3))
    problem = gf.Problem(
        lambda u, v, at: (dt(u) + u - f(at.t) - 1e4) * v, V, gf.dirichlet(V, lambda x, t: f(t))
    )
    *_, (_, u) = problem.evolve(300.0, end=0.007, step=0.001, scheme=scheme)
    assert u([0.5]) == pytest.approx(370, rel=1e-5)


def test_special_functions_are_differentiated_in_a_problem_file(tmp_path):
    summary = run(
        tmp_path,
        """
[parameters]
s = "erf(2*x) + j0(3*x) + jv(2, x + 1)*gamma(x + 1)"
[fields.u]
degree = 4
[[terms]]
form = "dot(grad(u), grad(v)) + (expit(u) - expit(s) + div(grad(s)))*v"
[[dirichlet]]
value = "s"
[exact]
u = "s"
[report]
middle = { value = "u", at = [0.5] }
""",
    )
    exact = special.erf(1) + special.j0(1.5) + special.jv(2, 1.5) * special.gamma(1.5)
    assert summary["report"]["middle"] == pytest.approx(exact, rel=1e-8)
    assert summary["errors"]["u"]["H1"] < 1e-5 and "erf" in summary["components"]["function"]


@pytest.mark.parametrize(
    ("name", "guess"),
    [("k0", 1.0), ("gamma", 2.5), ("digamma", 1.0), ("expi", 2.0), ("erfinv", 0.0)],
)
def test_newton_copes_with_a_pole_at_zero_and_a_step_out_of_the_domain(name, guess):
    f = gf.make_function(name)
    u = gf.Problem(lambda u, v, at: (f(u) - 2) * v, lagrange(box(1, 4))).solve(guess=guess)
    assert getattr(special, name)(u.coefficients) == pytest.approx(2)


def test_an_argument_may_have_a_pole_at_zero(table):
    k = table()
    problem = gf.Problem(lambda u, v, at: (k(450 / u) - 46.125) * v, lagrange(box(1, 4)))
    assert problem.solve(guess=1.1).coefficients == pytest.approx(1.2)


def test_a_value_that_is_used_must_be_finite():
    k0, V = gf.make_function("k0"), lagrange(box(1, 4))
    for call in (
        lambda: k0(0.0),
        lambda: k0(np.nan),
        lambda: gf.integrate(lambda at: k0(0 * at.x[0]), V.mesh),
        lambda: gf.integrate(lambda at: gf.where(k0(at.x[0] - 2) > 0, 1, 0), V.mesh),
        lambda: gf.Problem(lambda u, v, at: (k0(u) - 2) * v, V).solve(),
    ):
        with pytest.raises(gf.GeofemError, match="of k0 must be finite"):
            call()


PROJECTED = '[fields.u]\n[[terms]]\nform = "(u - ({}))*v"\n[report]\nmean = {{ mean = "u" }}\n'


def test_a_files_own_names_keep_their_meaning(tmp_path):
    (tmp_path / "k.csv").write_text(GERMAN)
    own = '[parameters]\nerf = 3\ngamma = "2*erf"\n[functions.sin]\nuse = "table"\npath = "k.csv"\n'
    assert run(tmp_path, own + PROJECTED.format("erf + gamma + sin(450)"))["report"] == {
        "mean": pytest.approx(49)
    }
    with pytest.raises(gf.InputError, match=r"a product needs \*"):
        run(tmp_path, own + PROJECTED.format("gamma(1 + x)"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (PROJECTED.format("erff(x)"), 'did you mean "erf"'),
        (PROJECTED.format("jv(x)"), "2 arguments"),
        (PROJECTED.format("gamma(1j + x)"), "cannot take complex"),
        (PROJECTED.format("table(x)"), r"\[functions.NAME\]"),
        (PROJECTED.format("jv(u, 1)"), "derivative of jv by its argument 1"),
        ('[functions.u]\nuse = "erf"\n' + PROJECTED.format("1"), "belongs to"),
        ('[functions.k]\nuse = "table"\npath = "no.csv"\n' + PROJECTED.format("1"), "no.csv"),
    ],
)
def test_a_wrong_call_is_named(tmp_path, text, message):
    with pytest.raises(gf.GeofemError, match=message):
        run(tmp_path, text)
