"""The inner loops of sparse products, analyses and factorizations."""

include "kernels/passes.pxi"
include "kernels/column_walk.pxi"
include "kernels/elimination.pxi"
include "kernels/panels.pxi"
include "kernels/schur.pxi"
include "kernels/multifrontal.pxi"
