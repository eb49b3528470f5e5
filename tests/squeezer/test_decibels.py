"""All of the noise. The reference figures are from a separate solution of the fields."""

from dataclasses import replace
from pathlib import Path

import field_equations
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose

import opactrl as oc
from opactrl import NoiseSource, Spectrum
from opactrl.optics import readout

PHOTON = 6.62607015e-34 * 299792458 / 1064e-9
RELEASED = Path(__file__).parents[1] / "design" / "format1.toml"
PATH = NoiseSource("path", "lo_path", Spectrum.power_law(3e-3, 100, -1))


def shot_noise_over_the_vacuum_s(built, loop, photon=PHOTON, power=None):
    lock = built._lock(loop)
    (source,) = (s for s in built._bench.sources if s.signal == lock.signal("error"))
    vacuum = np.sqrt(4 * photon * (power or built.detected_power(loop)))
    return float(source.spectrum(1.0)) * built.beat(loop) / vacuum


@pytest.mark.parametrize("seed", range(4))
def test_closed_form_is_the_variance_of_the_port_fields(seed):
    rng = np.random.default_rng(seed)
    opa = oc.OPA(**field_equations.random_parameters(rng))
    angles, hz = rng.uniform(0, 7, 3), np.append(0, np.geomspace(1e-3, 3, 9) / opa.round_trip_time)
    expected = opa.squeezing(hz).variance(angles[:, None])
    assert_allclose(1 + readout.Excess(opa, angles)(hz), expected, rtol=1e-9)


def test_clf_adds_its_own_shot_noise_to_both_quadratures(reference):
    built = reference()
    assert built.detected_power("coherent_control") == pytest.approx(1e-3 + 0.135695e-4)
    budgets = [replace(built, clf_share=share).budget() for share in (0, 0.5, 1)]
    assert [b.squeezing_db for b in budgets[::2]] == pytest.approx([-9.124, -8.711], abs=6e-4)
    added = np.diff([10 ** (budget.antisqueezing_db / 10) for budget in budgets])
    assert added == pytest.approx([0.9 * 0.0135695 / 2] * 2, rel=1e-4)


@pytest.mark.parametrize(
    ("x", "detector", "ratio"),
    [(0.8, "balanced", 0.405), (0.8, "single", 0.736), (0.95, "single", 1.47)],
)
def test_lo_error_s_shot_noise_is_squeezed(reference, x, detector, ratio):
    built = reference(oc.OPA.aligo(x=x), lo_detector=detector)
    assert shot_noise_over_the_vacuum_s(built, "coherent_control") == pytest.approx(ratio, rel=1e-3)


@pytest.mark.parametrize(("depth", "ratio"), [(0.1, 1.005), (0.5, 1.10), (1.08, 1.25)])
def test_pound_drever_hall_shot_noise_follows_the_modulated_power(reference, lock, depth, ratio):
    cavity = oc.PumpCavity(0.02, 0.005, 80e6, depth)
    built = reference(pump_cavity=cavity, threshold_power=0.05, cavity_length=lock("cavity"))
    # The figures are relative to the power of the carrier and the first sidebands.
    carrier, first = scipy.special.jv([0, 1], depth)
    power = 0.032 * ((0.6016 * carrier) ** 2 + 2 * first**2)
    found = shot_noise_over_the_vacuum_s(built, "cavity_length", 2 * PHOTON, power)
    assert found == pytest.approx(ratio, rel=4e-3)


def test_fast_phase_noise_costs_less_than_slow():
    released = oc.load(RELEASED)
    white = NoiseSource("fibre", "lo_path", Spectrum.flat(1e-5))
    built = replace(released, opa=oc.OPA.aligo(x=0.95), noise=[*released.noise, white], clf_share=0)
    budget = built.budget()
    static = built.opa.squeezing(1e3, 0.9, budget.squeeze_angle_rms).squeezing_db
    assert (budget.squeezing_db, static) == pytest.approx((-6.51, -5.35), abs=6e-3)


def test_narrow_line_brings_antisqueezing_from_either_side_of_the_readout(reference):
    line = Spectrum.from_table([2.999e6, 3.001e6], [0.01 / np.sqrt(2e3)] * 2)
    built = reference(
        coherent_control=None, noise=[NoiseSource("line", "lo_path", line)], clf_share=0,
        noise_band_hz=(1, 1e7), readout_hz=2e6,
    )  # fmt: skip
    noise = built.opa.squeezing([2e6, 1e6, 5e6], 0.9)
    low, high = noise.variance(np.pi / 2), noise.variance(0)
    expected = low[0] + 1e-4 * (high[1:].mean() - low[0])
    assert built.budget().squeezing_db == pytest.approx(10 * np.log10(expected), abs=1e-4)


def test_large_slow_noise_is_averaged_about_the_static_angle(reference, lock):
    slow = NoiseSource("drift", "squeeze_angle", Spectrum.flat(0.4 / np.sqrt(9)))
    built = reference(coherent_control=lock("lo", degrees=-20), noise=[slow], noise_band_hz=(1, 10))
    budget, noise = replace(built, clf_share=0).budget(), built.opa.squeezing(1e3, 0.9, 0.4)
    expected = noise.variance(np.pi / 2 - built.static_angle + np.array([0, np.pi / 2]))
    assert_allclose(
        [budget.squeezing_db, budget.antisqueezing_db], 10 * np.log10(expected), atol=1e-4
    )


def test_dark_noise_is_in_both_traces(reference):
    budget = reference(clf_share=0, dark_noise_db=-15).budget()
    dark = 10**-1.5
    expected = 10 * np.log10((10**-0.9124 + dark) / (1 + dark))
    assert budget.squeezing_db == pytest.approx(expected, abs=1e-3)


def test_one_laser_s_phase_noise_cancels_between_the_beams(reference):
    spectrum = PATH.spectrum
    common = NoiseSource("laser", {"pump_path": 2, "clf_path": 1, "lo_path": 1}, spectrum)
    together, alone = (
        reference(noise=[s]).budget().rms("squeeze_angle", s.name) for s in (common, PATH)
    )
    assert together < 1e-2 * alone


def test_stefszky_s_linear_cavity_is_within_its_error(reference):
    loss = 1 - 0.77 ** (1 / 0.81) / 0.77 / 0.99
    opa = oc.OPA(0.23, 0.01, loss, 1e-10, np.sqrt(23 / 135))
    assert opa.escape_efficiency == pytest.approx(0.81)
    budget = reference(opa, efficiency=0.73, clf_share=0).budget()
    found = [budget.squeezing_db, budget.antisqueezing_db]
    assert found == pytest.approx([-2.79, 5.74], abs=0.011)
    assert found == pytest.approx([-2.9, 6.0], abs=0.3)


def test_each_cause_costs_what_the_squeezer_gains_without_it(reference, lock):
    stated = {"noise": [PATH], "dark_noise_db": -18, "readout_hz": 1e6, "lo_power": 1e-3}
    built = reference(coherent_control=lock("lo", 1e4, degrees=2), **stated)
    budget = built.budget()
    without = {
        "readout loss": {"efficiency": 1.0},
        "dark noise": {"dark_noise_db": None},
        "CLF in the readout": {"clf_share": 0},
        "path": {"noise": []},
        "readout frequency": {"readout_hz": 0},
        "static angle": {"coherent_control": lock("lo", 1e4)},
    }
    lost = {cause.name: cause.lost_db for cause in budget.causes}
    for name, changes in without.items():
        gained = budget.squeezing_db - replace(built, **changes).budget().squeezing_db
        assert lost[name] == pytest.approx(gained, abs=5e-3), name
        assert lost[name] > 0.015
    assert list(lost.values()) == sorted(lost.values(), reverse=True)


def test_escape_costs_what_a_lossless_cavity_of_the_same_linewidth_gains(reference):
    opa = oc.OPA(0.1, 0.01, 0.01, 1e-9, 0.7)
    lossless = oc.OPA(1 - opa.r**2, 0, 0, 1e-9, 0.7)
    causes = reference(opa, clf_share=0).budget().causes
    expected = opa.squeezing(1e3, 0.9).squeezing_db - lossless.squeezing(1e3, 0.9).squeezing_db
    assert (causes[0].kind, causes[0].lost_db) == ("escape", pytest.approx(expected, abs=1e-4))


def test_best_pump_is_that_of_the_amplifier_with_the_same_phase_noise(reference):
    slow = NoiseSource("drift", "squeeze_angle", Spectrum.flat(0.02 / 3))
    built = reference(noise=[slow], noise_band_hz=(1, 10), clf_share=0, threshold_power=0.1)
    x = np.linspace(0.6, 0.9, 61)
    db = [oc.OPA.aligo(x=level).squeezing(1e3, 0.9, 0.02).squeezing_db for level in x]
    best = built.best_powers()
    assert best.x == pytest.approx(x[np.argmin(db)], abs=5e-3)
    assert (best.squeezing_db, best.pump_power) == pytest.approx(
        (min(db), 0.1 * best.x**2), abs=1e-3
    )
    assert np.nanmin(best.curve_squeezing_db) == best.squeezing_db


def test_best_clf_power_balances_its_shot_noise_against_the_error_signal_s(reference, lock):
    built = reference(pump_phase=lock("pump", 1e5), coherent_control=lock("lo", 1e5))
    best = built.best_powers()
    db = [
        replace(built, clf_power=k * best.locking_power).budget().squeezing_db
        for k in (0.8, 1, 1.25)
    ]
    assert db[1] == pytest.approx(best.locking_squeezing_db, abs=1e-5)
    assert db[1] < min(db[0], db[2])
    assert "locking_power" not in best.at_edge


def test_a_detectors_white_shot_noise_is_not_taken_for_motion(reference):
    budget = reference(clf_power=2e-9).budget()
    # Nearly all of it lies far above the loop's bandwidth, where it moves nothing.
    assert budget.rms("pump_error") > 0.3 > 3 * budget.squeeze_angle_rms
    assert not any("too noisy" in note for note in budget.notes)


@pytest.mark.parametrize(
    ("rms", "top_hz", "is_noted"), [(0.1, 1e3, False), (0.03, 3e7, False), (0.1, 3e7, True)]
)
def test_budget_says_when_fast_noise_outgrows_its_second_order(reference, rms, top_hz, is_noted):
    white = NoiseSource("fibre", "lo_path", Spectrum.flat(rms / np.sqrt(top_hz)))
    budget = reference(coherent_control=None, noise=[white], noise_band_hz=(1, top_hz)).budget()
    assert budget.squeeze_angle_rms == pytest.approx(rms, rel=0.01)
    assert any("second order" in note for note in budget.notes) == is_noted


def test_budget_says_what_the_spectra_would_cost_past_the_noise_band(reference):
    def only_in_band(hz):
        if hz.max() > 1.1e6:
            raise LookupError
        return np.full(hz.shape, 1e-9)

    sources = [PATH, NoiseSource("short", "lo_path", Spectrum(only_in_band))]
    built = reference(noise=sources)
    budget = built.budget()
    # Far above the loops, the LO's phase θ brings in the beat of the amplified quadrature, and each
    # of its two sidebands at the readout has a quarter of the power.
    through = abs(built.opa.relation("transmission")(2j * np.pi * 3.125e6)[0, 0])
    theta, beat = 3e-3 * 100 / 3.125e6, 2 * np.sqrt(1e-3 * 1e-4) * through
    added = 0.9 * 2 * (beat * theta / 2) ** 2 / (2 * PHOTON * 1e-3)
    more_db = 10 * np.log10(10 ** (budget.squeezing_db / 10) + added) - budget.squeezing_db
    (note,) = (note for note in budget.notes if "noise band ends" in note)
    assert f"cost {more_db:.2g} dB more" in note and "'path'" in note
    for change in ({"clf_share": 0}, {"noise_band_hz": (1, 4e6), "noise": [PATH]}):
        assert not any("noise band ends" in n for n in replace(built, **change).budget().notes)
