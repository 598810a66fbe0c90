"""`senr-matrad study`."""

from argparse import Namespace

from ..planning.named_plans import PLANS
from ..study.run import run_study
from .arguments import settings_of
from .reply import Reply


def study(arguments: Namespace) -> Reply:
    cohort = run_study(
        arguments.patients,
        arguments.output,
        plans=arguments.plans or PLANS,
        settings=settings_of(arguments),
        engine=arguments.engine,
        workers=arguments.workers,
        scheduler=arguments.scheduler,
        replan=arguments.replan,
    )
    text = f"{cohort.text()}\n\nWrote {arguments.output / 'report.html'}"
    return Reply(text, cohort.as_dict(), status=1 if cohort.failures else 0)
