"""Trains a state folder from a file, and prints what was learned."""

import time
from contextlib import closing
from pathlib import Path

from cpstream.base.errors import UserError
from cpstream.base.text import plural, printable
from cpstream.cli.progress import plain_console, progress_bar
from cpstream.config.schema import Config
from cpstream.daemon.training import Outcome, Training
from cpstream.engine import warming
from cpstream.offline.files.account import Account
from cpstream.offline.files.chunks import read_chunks
from cpstream.offline.files.options import FileOptions
from cpstream.store.opening import refusing_to_start
from cpstream.store.store import Store

_CLOCK_ERROR = 300.0


def learn_file(
    path: str, options: FileOptions, folder: Path, config: Config, prefix: str, *, adopt: bool
) -> None:
    options = options.with_default_zone(config.timezone)
    account, errors, now = Account(), plain_console(stderr=True), time.time()
    bar = progress_bar(errors, warming.PROGRAM)
    with refusing_to_start(), closing(Store(folder)) as store, bar as progress:
        task, training = progress.add_task("Learning", total=1.0), None
        for chunk in read_chunks(
            path, options, account, lambda at: progress.update(task, completed=at)
        ):
            if chunk.times is None:
                raise UserError(
                    f"{printable(path)} has no column of dates and times, and a routine goes by "
                    "the clock. Name one with --time-column, or export again with it"
                )
            training = training or Training(store, config, prefix, account.drops, now, adopt=adopt)
            training.feed(chunk, chunk.times)
        assert training  # The reader gives a chunk, or an error.
        outcomes = training.finish()
    for sentence in account.drops.sentences():
        errors.print(sentence)
    for outcome in outcomes:
        print(printable(f"{outcome.name}: {_words(outcome)}"))
    taught = [it for it in outcomes if it.samples]
    summary = (
        f"Learned {plural(len(taught), 'channel')} from "
        f"{plural(sum(it.samples for it in taught), 'sample')}, into {folder}."
    )
    if (ahead := training.latest - now) > _CLOCK_ERROR:
        summary += (
            f" The file ends {ahead / 3600:.1f} h in the future. If its times are local, "
            "learn again with --time-zone, or days and shifts will be expected at the wrong hours."
        )
    too_short = [it.name.removeprefix(prefix) for it in outcomes if it.too_short]
    print(account.last_line(summary, too_short))


def _words(outcome: Outcome) -> str:
    if not outcome.samples:
        return "left as it was, since the folder knows more of it than this file adds"
    words = "; ".join(outcome.learned) or ("too few samples" if outcome.too_short else "no routine")
    if outcome.amiss:
        changes = " and ".join(outcome.amiss)
        words += f". It ends in a change of {changes}, which is raised if live samples show it too"
    return words
