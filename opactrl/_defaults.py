"""Defaults and choices that the library and the command line's help share.

This module imports nothing, so that `opactrl --help` need not load python-control.
"""

# The limits that a loop is tuned to, and that a tolerance study judges it by.
PHASE_MARGIN_DEG = 45.0
GAIN_MARGIN_DB = 8.0
MAX_SENSITIVITY = 2.0

MAX_SECTIONS = 5
MAX_LIFT = 20.0
DRIFT_PERCENT = 2.0
MAX_LOSS_DB = 0.05
MAX_BEAT_GAIN_DB = -40.0
FLOOR_DB = -60.0

MEASURED = ("loop", "minus_loop", "sensitivity", "closed_loop")
RELATIONS = (
    "round_trip",
    "internal_gain",
    "closed_loop_gain",
    "reflection",
    "transmission",
    "loss_transmission",
    "reverse_transmission",
    "control_reflection",
    "ports",
)


# The starter designs.
SCHEMES = {
    "clf": "coherent control, with a frequency-shifted locking field",
    "auxiliary": "the same, with the length locked on an auxiliary beam",
    "doubly-resonant": "the same, with a resonant pump and a doubling cavity",
    "seed": "a phase-modulated seed that locks the length and both phases",
    "dither": "a plain seed, with the pump and the local oscillator dithered",
}
