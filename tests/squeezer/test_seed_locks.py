"""Seed locks against the one physical field, followed a round trip at a time."""

import field_equations
import numpy as np
import pytest
from numpy.testing import assert_allclose

import opactrl as oc
from opactrl import NoiseSource, Spectrum
from opactrl.optics.probes import Seed

OPA = oc.OPA.aligo(T1=0.2, T2=0.02, x=0.6, psi=0.4)
PERIOD, SMALL = 256, 1e-6  # round trips in the lock-in's window; the size of a wobble
STEPS = np.arange(3 * PERIOD)
UNIT_HZ = 1 / (PERIOD * OPA.round_trip_time)
INPUTS = ["pump_phase", "seed_phase", "lo_phase", "detuning", "pump_amplitude", "seed_amplitude"]


def powers(seed, name="detuning", cycles=0, size=0.0):
    """The reflected and transmitted powers and the homodyne signal, for unit powers."""
    wobble = dict.fromkeys(INPUTS, 0 * STEPS)
    wobble[name] = size * np.cos(2 * np.pi * cycles * STEPS / PERIOD)

    def shaken(hz, depth):
        return depth * np.sin(2 * np.pi * hz / UNIT_HZ * STEPS / PERIOD) if hz else 0

    t1, t2 = np.sqrt([OPA.T1, OPA.T2])
    r1, r2, tX = np.sqrt(1 - np.array([OPA.T1, OPA.T2, OPA.crystal_loss]))
    gain = OPA.coupling * (1 + wobble["pump_amplitude"])
    pump = wobble["pump_phase"] + shaken(seed.pump_dither_hz, seed.pump_dither_depth)
    single = field_equations.single_pass(OPA)[0, 1]
    direct, crossed = np.cosh(gain), np.sinh(gain) * np.exp(1j * pump) * single / abs(single)
    turn = tX * np.exp(-1j * wobble["detuning"])
    axis = np.pi / 2 - OPA.psi
    phase = axis + np.pi / 2 * (seed.lock_to == "amplification") + wobble["seed_phase"]
    phase = phase + shaken(seed.modulation_hz, seed.modulation_depth)
    incident = (1 + wobble["seed_amplitude"]) * np.exp(1j * phase)
    field, arriving = 0j, np.zeros(STEPS.size, complex)
    for n in STEPS:
        arriving[n] = turn[n] * (direct[n] * field + crossed[n] * np.conj(field))
        field = r1 * (r2 * arriving[n] - t2 * incident[n])
    output = t1 * (t2 * incident - r2 * arriving)
    local = np.exp(
        1j * (axis + wobble["lo_phase"] + shaken(seed.lo_dither_hz, seed.lo_dither_depth))
    )
    return {
        "reflection": np.abs(r2 * incident + t2 * arriving) ** 2,
        "transmission": np.abs(output) ** 2,
        "homodyne": (np.abs(local + output) ** 2 - np.abs(local - output) ** 2) / 2,
    }


def line(signal, cycles):
    return np.mean((signal * np.exp(-2j * np.pi * cycles * STEPS / PERIOD))[-PERIOD:])


def change(seed, port, name, cycles):
    up, down = (powers(seed, name, cycles, size)[port] for size in (SMALL, -SMALL))
    return (up - down) / (2 * SMALL)


@pytest.mark.parametrize(
    ("options", "pump_beat", "lo_beat"),
    [
        ({"modulation_hz": 7}, 7, 7),
        ({"modulation_hz": 7, "modulation_depth": 1.5}, 7, 7),
        ({"modulation_hz": 11, "lock_to": "amplification", "port": "transmission"}, 11, 0),
        ({"pump_dither_hz": 5, "pump_dither_depth": 0.5}, 5, 5),
        ({"modulation_hz": 29, "lo_dither_hz": 5, "lo_dither_depth": 0.3}, 29, 5),
        ({"modulation_hz": 47, "pump_dither_hz": 5, "pump_dither_depth": 0.2}, 5, 47),
    ],
)
def test_error_signals_match_a_photodiode_and_a_mixer(reference, options, pump_beat, lo_beat):
    seed = Seed(1e-3, **{k: v * UNIT_HZ if k.endswith("_hz") else v for k, v in options.items()})
    built = reference(OPA, seed=seed)
    assert built.static_angle == pytest.approx(0, abs=1e-9)
    model = built.sensing()(2j * np.pi * 2 * UNIT_HZ)
    share = seed.pick_off if seed.port == "transmission" else 1
    sensors = [
        ("pump_phase", seed.port, pump_beat, "pump_phase", share * 1e-3),
        ("coherent_control", "homodyne", lo_beat, "lo_phase", 1e-3),
    ]
    for row, (loop, port, beat, own, watts) in enumerate(sensors):
        slope = line(change(seed, port, own, 0), beat)
        mixer = -(np.exp(-2j * np.pi * beat * STEPS / PERIOD) / slope).real
        measured = [2 * line(mixer * change(seed, port, name, 2), 2) for name in INPUTS]
        assert_allclose(model[row], measured, rtol=5e-4, atol=1e-4)
        assert built.beat(loop) == pytest.approx(watts * abs(slope) * (2 if beat else 1), rel=1e-5)
    assert [margins.stable for margins in built.margins().values()] == [True, True]


def test_length_s_mixer_on_the_same_beat_is_blind_to_the_pump(reference, lock):
    seed = Seed(1e-3, 7 * UNIT_HZ)
    built = reference(OPA, seed=seed, cavity_length=lock("cavity", 300))
    by_pump, by_length = (
        line(change(seed, "reflection", n, 0), 7) for n in ("pump_phase", "detuning")
    )
    mixer = (np.exp(-2j * np.pi * 7 * STEPS / PERIOD) / by_pump).imag / (by_length / by_pump).imag
    measured = [2 * line(mixer * change(seed, "reflection", name, 2), 2) for name in INPUTS]
    model = built.sensing()["length_error", :]
    assert_allclose(model(2j * np.pi * 2 * UNIT_HZ)[0], measured, rtol=5e-4, atol=1e-5)
    assert_allclose(model.dcgain()[0], [0, 0, 0, 1, 0, 0], atol=1e-9)
    unity = [margins.unity_gain_hz for margins in built.margins().values() if margins.stable]
    assert unity == pytest.approx([300, 3e3, 1e3])


@pytest.mark.parametrize(("key", "amplitude"), [("lo_dither", 0.3), ("pump_dither", 0.15)])
def test_slow_dither_averages_the_noise_over_its_swing(reference, key, amplitude):
    seed = Seed(1e-3, 5e6, **{f"{key}_hz": 2e4, f"{key}_depth": 0.3})
    # The band ends below the dither, whose noise sidebands would add to the average.
    budget = reference(seed=seed, lo_power=1e3, noise_band_hz=(1, 1e4)).budget()
    swing = amplitude * np.sin(np.linspace(0, 2 * np.pi, 100, endpoint=False))
    mean = oc.OPA.aligo().squeezing(1e3, 0.9).variance(np.pi / 2 + swing).mean()
    assert budget.squeezing_db == pytest.approx(10 * np.log10(mean), abs=2e-3)
    assert budget.squeeze_angle_rms == pytest.approx(amplitude / np.sqrt(2), rel=1e-4)
    assert budget.causes[0].kind == "dither"


def test_seed_carries_its_intensity_noise_into_the_readout(reference):
    rin = NoiseSource("laser", "seed_intensity", Spectrum.power_law(1e-6, 1e3, -1))
    budget = reference(seed=Seed(1e-3, 5e7, 1e-2), noise=[rin]).budget()
    hz = np.array([1e2, 1e3, 1e6])
    through = np.abs(oc.OPA.aligo().relation("transmission")(2j * np.pi * hz)[1, 1]) ** 2
    shot_rin = 2 * 6.62607015e-34 * 299792458 / 1064e-9 / 1e-3
    added = 0.9 * through * (1e-3 / hz) ** 2 / shot_rin + 0.9 * through[0]
    expected = oc.OPA.aligo().squeezing(hz, 0.9).variance(np.pi / 2) + added
    assert_allclose(budget.squeezing_spectrum(hz)[0], 10 * np.log10(expected), atol=5e-3)
    assert budget.causes[0].name == "laser"


def test_readout_inside_the_band_of_a_fringe_lock_is_pointed_out(reference):
    seed = Seed(1e-5, 5e6, lock_to="amplification")
    notes = [" ".join(reference(seed=seed, readout_hz=hz).budget().notes) for hz in (1e3, 1e6)]
    assert ["dc fringe" in text for text in notes] == [True, False]


@pytest.mark.parametrize(
    ("options", "key"),
    [
        ({}, "modulation_hz"),
        ({"modulation_hz": 1e6, "modulation_depth": 30}, "modulation_depth"),
        ({"pump_dither_hz": 1e4}, "pump_dither_depth"),
        ({"modulation_hz": 1e6, "lock_to": "deamp"}, "lock_to"),
        (
            {
                "modulation_hz": 1e6,
                "lock_to": "amplification",
                "lo_dither_hz": 1e4,
                "lo_dither_depth": 0.1,
            },
            "lo_dither_hz",
        ),
    ],
)
def test_impossible_seed_is_refused_by_its_key(options, key):
    with pytest.raises(oc.errors.InputError) as caught:
        Seed(1e-3, **options)
    assert caught.value.key == key


@pytest.mark.parametrize(
    ("power", "depth", "is_noted"), [(1e-7, 0.2, True), (1e-7, 0.05, False), (1e-5, 0.2, False)]
)
def test_budget_says_when_a_pump_dither_adds_to_costly_shot_noise(
    reference, lock, power, depth, is_noted
):
    seed = Seed(power, 4.7e7, pump_dither_hz=2e5, pump_dither_depth=depth)
    loops = {"pump_phase": lock("pump", 300), "coherent_control": lock("lo", 1e4)}
    notes = reference(oc.OPA.aligo(x=0.6), seed=seed, **loops).budget().notes
    assert any("pump dither brings antisqueezing" in note for note in notes) == is_noted
