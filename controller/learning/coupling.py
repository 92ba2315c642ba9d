"""Finds out whether a site's states can each be valued alone."""

from controller.learning.closed_form_training import has_closed_form
from twin.lp.stage import compile_stage
from twin.site.model import Site
from twin.site.policy_options import SlopesOptions, TrainedOptions

MOST_INTERVALS = 288
MOST_COLUMNS = 400_000
"""Limits on the look-ahead's program, which is solved in every interval."""
DAYS_WITH_PEAK = 1.5
"""A higher peak is paid for once and serves every later day, so within one day it looks dearer than it is. This is
about as far as the horizon always reaches, so the program keeps its shape and stays warm."""


def chosen_lookahead(site: Site, options: TrainedOptions) -> int:
    """The look-ahead of a policy that states none: a day or more, where states share a limit or a deadline.

    A store is fine at any level at any time, so its own slopes say enough. A car, a building, a ramp or a peak is not:
    what it is worth depends on the others, and changes sharply just before a deadline (Li's eq. 47).
    """
    if (
        not isinstance(options, SlopesOptions)
        or {"lookahead", "samples", "passes", "horizon"} & options.model_fields_set
    ):
        return 0
    if options.learner != "sweep" or options.risk or not options.retrain:
        return 0
    is_coupled = any(not state.is_storage and key.part in site.devices for key, state in site.states.items())
    if not is_coupled or has_closed_form(site, options):
        return 0
    affordable = MOST_COLUMNS // compile_stage(site, site.calendar.hours).width
    days = DAYS_WITH_PEAK if any(state.billing for state in site.states.values()) else 1
    return max(min(int(days * site.calendar.per_day), MOST_INTERVALS, affordable), 1)
