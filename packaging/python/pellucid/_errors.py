"""What this package raises, and warns of."""


class Error(Exception):
    """`lucid` or a program has failed. The message is its own report."""


class CompileError(Error):
    """The program, or one of its flags, has a mistake."""


class RunError(Error):
    """A run has not ended with status 0."""

    def __init__(self, report: str, status: int) -> None:
        super().__init__(report, status)
        self.status = status
        """1 if some rows were `error`, 2 for a failure, and negative for a signal."""

    def __str__(self) -> str:
        return str(self.args[0]) or f"the program ended with status {self.status}"


class LucidWarning(UserWarning):
    """What `lucid` or a program has said without failing."""
