"""Dense symmetric matrices, and the triangular factor of a dense Jacobian."""

include "kernels/triangular.pxi"
include "kernels/gram.pxi"
include "kernels/symmetric.pxi"
include "kernels/factor.pxi"
include "kernels/tall.pxi"
