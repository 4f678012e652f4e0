"""The failures that users are told about without a traceback."""


class InputError(ValueError):
    """A study, data file, store or argument cannot be used as given. Nothing was changed.

    Examples
    --------
    >>> import pipeline
    >>> try:
    ...     pipeline.open_results("nowhere.zarr")
    ... except pipeline.InputError as error:
    ...     print(error)
    there is no store at nowhere.zarr. Make one with: rrr run STUDY --store nowhere.zarr
    """


class RunError(RuntimeError):
    """Work could not be finished or trusted. Finished results are kept.

    Examples
    --------
    >>> import pipeline
    >>> from pathlib import Path
    >>> _ = Path("mine.py").write_text("def broken(y, x): return 1 // 0")
    >>> grid = {"n": 20, "m": 4, "p": 3, "r": 1, "snr": 5}
    >>> study = {"replicates": 2, "selectors": ["STRS", "mine.py:broken"], "grid": grid}
    >>> try:
    ...     pipeline.run(study, "broken.zarr", workers=1, progress=False)
    ... except pipeline.RunError:
    ...     print(pipeline.summarize("broken.zarr").n_failed.values)
    [[0 2]]
    """


class ProcessEnded(RuntimeError):
    """The program that runs a part, such as R, ended during a call. The text says how."""

    kind = "of a program"  # So that a failure shows the text, and no frames of this package.
