"""`swellbench report`"""

from argparse import Namespace
from contextlib import ExitStack

from hil.recording.reader import Run, is_run
from swellbench.offline.source import changes_the_estimates, opened_source
from swellbench.options.logs import given_log_options
from swellbench.output_files import replacing
from swellbench.report.page import MOST_BUCKETS, rendered
from swellbench.report.subjects import recorded_subject, replayed_subject


def main(arguments: Namespace) -> None:
    with ExitStack() as stack:
        if is_run(arguments.log) and not (changes_the_estimates(arguments) or given_log_options(arguments)):
            run = stack.enter_context(Run(arguments.log))
            draft = stack.enter_context(replacing(arguments.out, *run.files()))
            channels = [run.channel(arguments.channel)] if arguments.channel else run.channels().values()
            subjects = [recorded_subject(channel, MOST_BUCKETS // len(channels)) for channel in channels]
            names = [run.bench, *[subjects[0].name] * (len(subjects) == 1), run.folder.resolve().name]
        else:
            source = stack.enter_context(opened_source(arguments))
            draft = stack.enter_context(replacing(arguments.out, *source.files))
            subjects, names = [replayed_subject(source, MOST_BUCKETS)], [arguments.log.resolve().name]
        draft.write_text(rendered(" · ".join(names), subjects), "utf-8", "replace")
    print(f"Wrote {arguments.out}")
