"""A scheme's score on tracks."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from raylens.channels.sets import ChannelSet, TrackSet
from raylens.evaluation.measures import bit_error_rates, surviving_rates
from raylens.evaluation.score import Score
from raylens.evaluation.track_measures import track_measures
from raylens.link.belief import Belief
from raylens.schemes import Solver
from raylens.schemes.batches import as_batch
from raylens.schemes.design import Design
from raylens.schemes.tracking.design import TrackDesign
from raylens.schemes.tracking.follower import HEAD_START
from raylens.schemes.tracking.scores import frame_rates, track_values


def track_score(solver: Solver, tracks: TrackSet, refine: bool) -> Score:
    """A group of tracks counts as one channel, with each user's mean rate. A frame counts as one design."""
    problem = tracks.problem
    solver.track_problem(tracks.seen[:1, :2], problem.part(slice(1)), refine)  # loads the kernels, untimed
    started = time.process_time()
    design = solver.track_problem(tracks.seen, problem, refine)
    seconds = (time.process_time() - started) / design.slots.size
    rates = frame_rates(design, tracks)
    return replace(
        _rates_score(rates, tracks, seconds, design),
        tracking=track_measures(design, tracks, rates),
        **_belief_figures(design, tracks),
    )


def perfect_score(solver: Solver, tracks: TrackSet) -> Score:
    """That of a scheme which is shown the whole true channel of each frame, at no cost."""
    scenario, samples = tracks.scenario, len(tracks.true)
    problem = tracks.problem.but(pilot_snr_db=None, angular_error=0.0, pilot_slots=None)
    frames = (tracks.frame(t).true for t in range(scenario.frames)[scenario.settled])
    rates, so_far = [], np.zeros((samples, scenario.users))
    for true in frames:
        fair = problem.objective == "proportional_fair"
        posed = problem.but(objective="sum_rate", weights=1 / (so_far + HEAD_START)) if fair else problem
        design = solver.solve_problem(true, posed)
        rates.append(problem.rates(true, design.beams, design.precoder))
        so_far += rates[-1]
    each_frame = np.stack(rates, axis=1)
    objective = track_values(each_frame, tracks) if scenario.has_objective else None
    return Score(each_frame.mean(axis=1), objective=objective, rf_chains=scenario.rf_chains)


def _rates_score(rates: np.ndarray, tracks: TrackSet, seconds: float, design: TrackDesign) -> Score:
    true, beams, precoder = (_settled(one, tracks) for one in (tracks.true, design.beams, design.precoder))
    frames = Design(beams, precoder, rates.reshape(len(beams), -1))
    bit_errors = bit_error_rates(ChannelSet(tracks.scenario, true, true), frames)
    return Score(
        rates.mean(axis=1),
        seconds,
        objective=track_values(rates, tracks) if tracks.scenario.has_objective else None,
        bit_errors=bit_errors.reshape(len(rates), -1).mean(axis=1),
        rf_chains=beams.shape[1],
    )


def _belief_figures(design: TrackDesign, tracks: TrackSet) -> dict[str, Any]:
    """`BeliefFigures`, of the serving beams alone."""
    samples, beams = len(tracks.true), _settled(design.beams, tracks)
    belief = design.belief.map(lambda part: as_batch(_settled(part, tracks)))
    rows = Belief(as_batch(_settled(tracks.true, tracks))).take(beams).mean
    surviving = surviving_rates(
        belief, rows, as_batch(_settled(design.precoder, tracks)), tracks.problem.noise
    )
    errors, energies = ((np.abs(h) ** 2).reshape(samples, -1).sum(axis=1) for h in (belief.mean - rows, rows))
    return {
        "surviving": surviving.reshape(samples, -1).mean(axis=1),
        "errors": errors[energies > 0] / energies[energies > 0] if tracks.scenario.has_error else None,
    }


def _settled(values: np.ndarray, tracks: TrackSet) -> np.ndarray:
    """The frames that are scored, as samples."""
    return values[:, tracks.scenario.settled].reshape(-1, *values.shape[2:])
