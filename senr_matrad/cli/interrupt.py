"""Keep the best plan so far when a command is interrupted."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ..errors import Interrupted, SenrError, as_senr_error
from ..runtime.writable import may_replace


class Stopped(KeyboardInterrupt):
    """An interrupt, with words for the user. `output` is where the best plan so far is."""

    def __init__(self, message: str, output: Path | None = None) -> None:
        super().__init__(message)
        self.output = output


@contextmanager
def saving_beside(output: Path, inputs: Sequence[Path]) -> Iterator[None]:
    """If planning is interrupted, save what it has found beside `output`, which is left alone."""
    try:
        yield
    except Interrupted as interrupt:
        path, intact = _beside(output, [output, *inputs]), f"{output} was not changed."
        try:
            interrupt.plan.save(path)
        except (SenrError, MemoryError, OSError) as error:
            lost = f"The best plan so far could not be saved. {as_senr_error(error)}"
            raise Stopped(f"Interrupted. {intact} {lost}") from None
        raise Stopped(f"Interrupted. The best plan so far is in {path}. {intact}", path) from None


def _beside(output: Path, kept: Sequence[Path]) -> Path:
    """PLAN.interrupted.mat; or with a number, if that is an input or a file of the user's."""
    from ..matrad.our_files import PLAN_FILE  # loads NumPy, which `--version` spares

    def is_free(path: Path) -> bool:
        if not path.exists():
            return True
        is_kept = any(each.exists() and path.samefile(each) for each in kept)
        return not is_kept and may_replace(path, PLAN_FILE)

    stem = output.stem if output.suffix.lower() == ".mat" else output.name
    path, number = output.with_name(f"{stem}.interrupted.mat"), 1
    while not is_free(path):
        number += 1
        path = output.with_name(f"{stem}.interrupted-{number}.mat")
    return path
