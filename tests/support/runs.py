"""Live runs on threads, which behave as those on Ray do and start at once."""

import contextlib

import evenflow
from evenflow._resuming import resumed_options
from evenflow._sessions import Keeping, new_session
from flowmodel.results.checkpoint import read_checkpoint


@contextlib.contextmanager
def on_threads(problem, objective="congestion", out=None, resume=False, **options):
    """With `out`, the run leaves its checkpoint as a killed one would."""
    saved = read_checkpoint(out) if resume else None
    options = resumed_options(saved, objective, options) if resume else options
    session = new_session(problem, objective, options, None, out and Keeping(out, saved))
    try:
        with evenflow.Run(session, "threads") as run:
            yield run
    finally:
        if out:
            session.keeper.checkpoint.close()


def capacities(run, link):
    network = run._session.publisher.job.problem.network
    return network.capacity[network.links_called(link)].tolist()
