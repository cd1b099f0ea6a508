"""Live runs on threads, which behave as those on Ray do and start at once."""

import contextlib

import evenflow
from evenflow._resuming import keeping_for
from evenflow._sessions import new_session


@contextlib.contextmanager
def on_threads(problem, objective="congestion", out=None, resume=False, **options):
    """With `out`, the run leaves its checkpoint as a killed one would."""
    session = new_session(problem, objective, options, None, keeping_for(out, out if resume else None))
    try:
        with evenflow.Run(session, "threads") as run:
            yield run
    finally:
        if out:
            session.keeper.checkpoint.close()


def capacities(run, link):
    network = run._session.publisher.job.problem.network
    return network.capacity[network.links_called(link)].tolist()
