from ._symmetric import Symmetric

class SmallSymmetric(Symmetric):
    def __init__(self, size: int) -> None: ...
