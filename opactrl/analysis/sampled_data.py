"""Measured data in a loop with a sampler, where the sweep reaches above the Nyquist frequency."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from opactrl._text import percent, si
from opactrl.analysis.crossings import PhaseCrossing
from opactrl.analysis.examination import TRUSTED_SHARE
from opactrl.analysis.measured import Judged, Measurement
from opactrl.analysis.sampled_loop import SampledGain
from opactrl.analysis.stability import Verdict
from opactrl.lti import grids, sampled_graph
from opactrl.lti.network import Network
from opactrl.lti.tabulated import Tabulated

_NEGLIGIBLE = 1e-2  # of 1 + L, which is about the accuracy of a good sweep


def judge_data(measurement: Measurement, network: Network, floor: float) -> Judged:
    """A measured loop's judgement, with what its samplers fold of the data."""
    judged, (low, high) = measurement.judge(network, floor), network.band
    periods = sampled_graph.sample_periods(network)
    measured = np.concatenate([e.measurement.omega for e in network.elements if e.measurement])
    for period in (period for period in periods if low < math.pi / period < high):
        loop, nyquist = SampledGain(network, period), math.pi / period
        omega = grids.merge(low, nyquist, loop.images.folded(1j * measured).imag)
        share = loop.folded_share(omega)[0]
        if share < _NEGLIGIBLE:
            continue
        where = f"above the Nyquist frequency of {si(nyquist / math.tau, 'Hz')}"
        if loop.is_discrete and len(periods) == 1 and not network.whole_flow.tears:
            gain = loop.gains(omega)[0]
            table = Network.from_element(Tabulated(omega, gain[None, None]))
            folded = replace(measurement, band_hz=None).judge(table, floor)
            if gain[-1].real < -floor:
                folded.found.phase_crossings.append(PhaseCrossing.at(nyquist, gain[-1]))
            notes = [*judged.notes, *folded.notes, f"The data {where} are folded under it."]
            return folded._replace(notes=list(dict.fromkeys(notes)))
        judged.notes.append(
            f"The aliasing of the data {where} is left out, and could change 1 + L by up to "
            f"{percent(share)}. Fit a model with fit_actuator to have it counted."
        )
        if not share < TRUSTED_SHARE:
            reason = f"the data {where} could matter once they are aliased"
            judged = judged._replace(verdict=Verdict(None, None, reason))
    return judged
