"""`swellbench run`"""

from argparse import Namespace
from functools import partial

from hil.config.bench import DEFAULT_BENCH, load_config
from hil.service.failed_start import end_what_was_left_on
from hil.service.lab import Lab
from swellbench.serving import Options, latch_paths, serve


def main(arguments: Namespace) -> None:
    config, labs = None, list[Lab]()
    try:
        config = load_config(arguments.config or DEFAULT_BENCH)
        options = Options(*(getattr(arguments, name) for name in Options.__match_args__))
        serve(options, config, partial(load_config, arguments.config or DEFAULT_BENCH), labs)
    except BaseException:
        if not any(slot.channel.supervisor.has_started for lab in labs for slot in lab.slots.values()):
            end_what_was_left_on(config, *latch_paths(arguments.config, arguments.out))
        raise
