from ._symmetric import Symmetric, Work
from .arrays import Matrix

class DenseSymmetric(Symmetric):
    matrix: Matrix
    root: Matrix | None
    def __init__(
        self,
        matrix: Matrix,
        semidefinite: bool,
        work: Work,
        root: Matrix | None = None,
        exact_root: bool = False,
    ) -> None: ...
