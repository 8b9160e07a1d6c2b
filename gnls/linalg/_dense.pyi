from ._symmetric import Symmetric, Work
from .arrays import Matrix

class DenseSymmetric(Symmetric):
    matrix: Matrix
    def __init__(self, matrix: Matrix, semidefinite: bool, work: Work) -> None: ...
    @property
    def root(self) -> Matrix | None: ...
