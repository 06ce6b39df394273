"""The errors that users meet."""


class InputError(ValueError):
    """A file, option or argument is wrong. The message names the place and the cause.

    Example:
        >>> try:
        ...     bfpa_ray.Settings(p=2)
        ... except bfpa_ray.InputError as error:
        ...     print(error)
        p is 2; it must be a number from 0 to 1.
    """


class RunError(RuntimeError):
    """Valid work could not be finished. What did finish is stored.

    Example:
        >>> broken = bfpa_ray.BinaryProblem(4, lambda bits: 1 / 0)
        >>> try:
        ...     bfpa_ray.run(broken, replicates=1, out="results/broken", local=True)
        ... except bfpa_ray.RunError as error:
        ...     print(str(error).splitlines()[-1])
        ZeroDivisionError: division by zero
    """


class Halted(Exception):
    """An iteration was given up half way, since the worker was asked to hand back its runs. Users never meet this."""
