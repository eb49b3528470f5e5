import control
import numpy as np
import pytest
import scipy.linalg

import opactrl as oc
from opactrl import NoiseSource, Spectrum, blocks
from opactrl.analysis.noise import integrate
from opactrl.analysis.noise_result import weighted_variance

WIDE = (1e-5, 1e9)


def white(signal):
    return [NoiseSource("white", signal, Spectrum.flat(1))]


@pytest.mark.parametrize("seed", range(12))
def test_variance_is_half_the_squared_h2_norm(seed):
    rng = np.random.default_rng(seed)
    modes = [
        [[0, w], [-w, -w / q]]
        for w, q in zip(10 ** rng.uniform(1, 4, 3), 10 ** rng.uniform(0, 5, 3), strict=True)
    ]
    A, B, C = scipy.linalg.block_diag(*modes), rng.normal(size=(6, 1)), rng.normal(size=(1, 6))
    gramian = scipy.linalg.solve_continuous_lyapunov(A, -B @ B.T)
    budget = oc.noise_budget(control.ss(A, B, C, 0), white("u[0]"), WIDE)
    assert budget.rms("y[0]") ** 2 == pytest.approx((C @ gramian @ C.T).item() / 2, rel=1e-4)


@pytest.mark.parametrize("product", [0.3, 1.5])
def test_delayed_loop_has_its_closed_form_variance(product):
    # For dx/dt = −k x(t − τ) + w, the variance is (1 + sin kτ)/(2k cos kτ) times w's intensity.
    k, integrator = 1e3, control.tf([1], [1, 0], inputs="rate", outputs="x")
    parts = [integrator, -k * oc.delay(product / k, inputs="x", outputs="rate")]
    budget = oc.noise_budget(oc.connect(parts, outputs="x"), white("rate"), WIDE)
    expected = (1 + np.sin(product)) / (2 * k * np.cos(product)) / 2
    assert budget.rms("x") ** 2 == pytest.approx(expected, rel=1e-4)


def test_every_kind_of_spectrum_integrates_to_its_closed_form():
    sources = [
        NoiseSource("law", "a", Spectrum.power_law(2, 10, -1)),
        NoiseSource("table", "a", Spectrum.from_table([10, 20, 100], [3, 3, 3])),
        NoiseSource("dbc", "a", Spectrum.from_dbc([1, 1e3], [-100, -100])),
        NoiseSource("line", "a", lambda f: 1 / np.sqrt(1 + (f - 300) ** 2 / 0.01)),
    ]
    budget = oc.noise_budget(oc.DelaySystem(2, inputs="a", outputs="b"), sources, (1, 1e3))
    line = 0.1 * (np.arctan(7000) + np.arctan(2990))
    expected = {"law": 400 * (1 - 1e-3), "table": 9 * 90, "dbc": 2e-10 * 999, "line": line}
    for name, variance in expected.items():
        assert budget.rms("b", name) ** 2 == pytest.approx(4 * variance, rel=1e-4)
    assert budget.rms("b") ** 2 == pytest.approx(4 * sum(expected.values()), rel=1e-4)
    above = 2 * np.sqrt(400 * np.abs(1 / budget.frequency_hz - 1e-3))
    assert budget.cumulative_rms("b", "law") == pytest.approx(above, rel=1e-4, abs=1e-6)
    assert budget.notes == [
        "table is known from 10 Hz to 100 Hz only, and counts as zero in the rest of the band."
    ]


@pytest.mark.parametrize(
    ("system", "signal", "band", "message"),
    [
        ((blocks.integrator(1e6) * oc.delay(1e-6)).feedback(), "u[0]", WIDE, "UNSTABLE"),
        (blocks.integrator(), "u[0]", WIDE, "pole at 0 Hz"),
        (blocks.low_pass(1, inputs="drive"), "driv", WIDE, "Did you mean 'drive'"),
        (blocks.low_pass(1), "u[0]", (10, 1), "low to high"),
        (control.frd(np.ones(9), np.geomspace(1, 99, 9)), "u[0]", WIDE, "not extrapolated"),
    ],
)
def test_budget_that_would_mislead_is_refused(system, signal, band, message):
    with pytest.raises(ValueError, match=message):
        oc.noise_budget(system, white(signal), band)


@pytest.mark.parametrize("centre", [50, 60, 120, 180])
def test_narrow_line_in_a_function_is_found(centre):
    def line(f):
        return np.sqrt(1e-6 + np.exp(-0.5 * ((f - centre) / 0.05) ** 2) / 0.05 / np.sqrt(2 * np.pi))

    budget = oc.noise_budget(oc.DelaySystem(1), [NoiseSource("mains", "u[0]", line)], (1, 1e3))
    assert budget.rms("y[0]") ** 2 == pytest.approx(1.000999, rel=1e-4)


def test_function_of_one_frequency_at_a_time_serves():
    assert Spectrum(lambda f: 1 if f < 10 else 10 / f)([1.0, 20.0]).tolist() == [1, 0.5]


def test_ripple_of_a_long_delay_is_followed_or_pointed_out():
    comb = 1 - oc.delay(1e-3)
    assert oc.noise_budget(comb, white("u[0]"), (1, 3e6)).rms("y[0]") ** 2 == pytest.approx(6e6)
    assert "ripple is sampled" in oc.noise_budget(comb, white("u[0]"), (1, 1e8)).notes[0]


def two_arms():
    return oc.DelaySystem([[1, -1]], inputs=["a", "b"], outputs="difference")


def test_one_source_at_two_signals_adds_as_amplitudes():
    # |1 − e^(−iωτ)|² = 2 − 2 cos ωτ, where two independent sources would give 2.
    laser = NoiseSource("laser", {"a": 1, "b": oc.delay(1e-4)}, Spectrum.flat(1))
    budget = oc.noise_budget(two_arms(), [laser], (1, 32e3))
    sines = np.sin(2 * np.pi * np.array([1, 32e3]) * 1e-4) / (np.pi * 1e-4)
    assert budget.rms("difference") ** 2 == pytest.approx(2 * 31999 - np.diff(sines)[0], rel=1e-6)
    common = NoiseSource("common", {"a": 2, "b": 2}, Spectrum.flat(1))
    assert oc.noise_budget(two_arms(), [common], (1, 10)).rms("difference") == 0


def test_source_counts_only_where_its_measured_coupling_is_known():
    coupling = control.frd(np.full(9, 3.0), 2 * np.pi * np.geomspace(10, 100, 9))
    source = NoiseSource("laser", {"a": coupling, "b": 1}, Spectrum.flat(1))
    budget = oc.noise_budget(two_arms(), [source], (1, 1e3))
    assert budget.rms("difference") ** 2 == pytest.approx(4 * 90)
    assert "known from 10 Hz to 100 Hz" in budget.notes[0]


def test_budget_gives_the_noise_at_a_signal_that_is_no_output():
    parts = [
        blocks.low_pass(100, inputs="in", outputs="middle"),
        blocks.low_pass(3e3, 2, 1e4, inputs="in", outputs="ringing"),
    ]
    budget = oc.noise_budget(oc.connect(parts, "in", "middle"), white("in"), WIDE)
    assert budget.rms("ringing") ** 2 == pytest.approx(np.pi / 2 * 3e3 * 1e4, rel=1e-5)
    ratio = budget.frequency_hz / 3e3
    assert budget.asd("ringing") == pytest.approx(1 / abs(1 - ratio**2 + 1j * ratio / 1e4))
    assert budget.spectrum("ringing", "white")(3e3) == pytest.approx(1e4)
    again = [NoiseSource("again", "u[0]", budget.spectrum("ringing"))]
    assert oc.noise_budget(oc.DelaySystem(1), again, WIDE).rms("y[0]") == pytest.approx(
        budget.rms("ringing"), rel=1e-5
    )
    with pytest.raises(oc.errors.InputError, match="Did you mean 'ringing'"):
        budget.spectrum("ringin")


def test_weight_with_a_narrow_peak_is_resolved():
    sources = [*white("u[0]"), NoiseSource("double", "u[0]", Spectrum.flat(2))]
    budget = oc.noise_budget(oc.DelaySystem(1), sources, (1, 1e6))
    widths = np.array([3.0, 3e3])
    found = weighted_variance(
        budget, "y[0]", lambda f: -1 / (1 + ((f - 2e5) / widths[:, None]) ** 2)
    )
    expected = -widths * (np.arctan(8e5 / widths) + np.arctan((2e5 - 1) / widths))
    assert found["white"] == pytest.approx(expected, rel=1e-4)
    assert found["double"] == pytest.approx(4 * expected, rel=1e-4)


def test_long_table_loses_no_accuracy_and_keeps_its_lines():
    frequency = np.arange(1.0, 60_001)
    asd = np.random.default_rng(1).rayleigh(size=frequency.size) / np.sqrt(frequency)
    asd[[49, 30_010]] = 300
    source = NoiseSource("long", "u[0]", Spectrum.from_table(frequency, asd))
    budget = oc.noise_budget(blocks.low_pass(3e4, 2, 2e3), [source], (0.5, 1e5))
    nodes, weights = np.polynomial.legendre.leggauss(16)
    f = frequency[:-1, None] + (nodes + 1) / 2
    power = np.exp(2 * np.interp(np.log(f), np.log(frequency), np.log(asd)))
    by_row = (power / abs(1 - (f / 3e4) ** 2 + 1j * f / 3e4 / 2e3) ** 2) @ weights / 2
    assert budget.rms("y[0]") ** 2 == pytest.approx(by_row.sum(), rel=1e-6)
    assert budget.frequency_hz.size < 6000
    assert np.abs(budget.frequency_hz - 30_011).min() < 1e-6


def test_unit_that_does_not_fit_its_signal_is_named_unless_a_gain_converts_it():
    path = 2 * Spectrum.flat(1e-12, "m")
    sources = [
        NoiseSource("raw", "a", path),
        NoiseSource("scaled", "a", path.scaled(6e6, unit="rad")),
        NoiseSource("coupled", {"a": 6e6, "b": 1}, path),
    ]
    budget = integrate(two_arms(), sources, (1, 10), {"a": "rad", "b": "m", "difference": "V"})
    assert budget.unit_mismatches == [("raw", "a", "m", "rad")]
    assert "in m/√Hz, but a needs rad/√Hz" in budget.notes[0]
    assert budget.spectrum("difference").unit == "V"


def test_budget_is_a_table_in_jupyter_and_tells_how_a_spectrum_was_obtained():
    spectrum = Spectrum.from_table([1, 10], [1, 1], note="Welch's method, 8 averages.")
    page = oc.noise_budget(
        two_arms(), [NoiseSource("<b>", "a", 2 * spectrum)], (1, 10)
    )._repr_html_()
    assert "<table>" in page and "&lt;b&gt;" in page and "<b>" not in page
    assert "8 averages" in page
