"""The inner loops of the modified, incomplete and indefinite factorizations."""

include "kernels/gill_murray.pxi"
include "kernels/incomplete_cholesky.pxi"
include "kernels/pivoting.pxi"
