"""A refit process: jobs on standard input, answers on standard output, until the input ends."""

import os
import queue
import struct
import threading

from msgspec import Struct, msgpack

from cpstream.models.job import RefitJob, RefitResult

LENGTH = struct.Struct("<I")


class Answer(Struct, omit_defaults=True):
    """Each job gets two: an empty one when its model is compiled, then a result or an error."""

    result: RefitResult | None = None
    error: str | None = None


def frame(message: Struct) -> bytes:
    data = msgpack.encode(message)
    return LENGTH.pack(len(data)) + data


def _read_jobs(descriptor: int, jobs: queue.Queue[RefitJob]) -> None:
    """On its own thread, so that even a busy worker ends with its daemon."""
    try:
        with open(descriptor, "rb") as stream:
            while header := stream.read(LENGTH.size):
                jobs.put(msgpack.decode(stream.read(*LENGTH.unpack(header)), type=RefitJob))
    finally:
        os._exit(0)


def main() -> None:
    os.nice(10)
    answers = open(os.dup(1), "wb")  # noqa: SIM115 (open for the life of the process)
    os.dup2(2, 1)  # What a plugin prints must not end up among the answers.
    jobs: queue.Queue[RefitJob] = queue.Queue(1)
    threading.Thread(target=_read_jobs, args=(os.dup(0), jobs), daemon=True).start()
    from cpstream.learn.jobs import run_job
    from cpstream.models.refit import warm_up

    compiled = set()
    while job := jobs.get():
        failure = None
        try:
            if job.model not in compiled:
                warm_up(job.model)
                compiled.add(job.model)
        except Exception as error:
            failure = error
        answers.write(frame(Answer()))
        answers.flush()
        try:
            answer = frame(Answer(error=repr(failure)) if failure else Answer(run_job(job)))
        except Exception as error:
            answer = frame(Answer(error=repr(error)))
        answers.write(answer)
        answers.flush()


if __name__ == "__main__":
    main()
