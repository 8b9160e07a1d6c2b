cimport cython

from gnls.linalg._operator cimport Symmetric, Work


@cython.final
cdef class Workspace:
    cdef readonly object box, loss
    cdef readonly Work counts
    cdef Py_ssize_t m, n
    cdef bint robust, bounded
    cdef double* lower
    cdef double* upper
    cdef double* rows   # scratch with room for three vectors over the residuals
    cdef double* table  # for a Jacobian, once `need_table` has been called
    cdef double* small  # and for four vectors over the variables
    cdef list blocks
    cdef tuple limits
    cdef double* unused
    cdef Py_ssize_t block, left

    cdef void set_bounds(self, const double* lower, const double* upper) noexcept nogil
    cdef double* take(self, Py_ssize_t count) except NULL
    cdef double* take_row(self, Py_ssize_t count) except NULL
    cdef int need_table(self) except -1
    cdef Iterate take_iterate(self) except *
    cdef object view(self, const double* first, Py_ssize_t count)


cdef struct Iterate:
    double cost  # infinite where it is undefined
    double* x
    double* values
    double* loss  # under a robust loss: the three rows of `LossDerivatives`


cdef class LocalModel:
    cdef double common_scale
    cdef readonly Workspace work
    cdef readonly double size, least_cost, noise_bound
    cdef public double precision
    cdef double nominal_precision  # as it was before any noise was measured
    cdef readonly double baseline_length  # that of any data that the function subtracts
    cdef Py_ssize_t m, n, free_count
    cdef Iterate point
    cdef Symmetric B, face  # in the scaled variables: for the free ones, and for fewer
    cdef double* gradient   # with zeros for the variables that are not free
    cdef double* full_gradient
    cdef double* norms
    cdef const double* reaches  # or NULL
    cdef char* free
    cdef char* held
    cdef double* full_step
    cdef double full_decrease
    cdef double solve_error  # the relative error that those of the derivatives leave in a step
    cdef readonly double lowest  # the least cost seen at a point that was passed over
    cdef double* lowest_x
    cdef bint has_full_step, is_holding, is_defined, is_learnt
    cdef readonly bint is_small

    cdef void reset(self) noexcept nogil
    cdef void distrust(self) noexcept nogil
    cdef void price(self, Iterate* trial) noexcept nogil
    cdef double decrease(self, Iterate* trial) noexcept nogil
    cdef int move_to(self, Iterate* trial, double decrease) except -1 nogil
    cdef void trade_places(self, Iterate* other) noexcept nogil
    cdef int build(self) except -1 nogil
    cdef void find_free(self) noexcept nogil
    cdef int hessian(self, const double* scale, const char* face) except -1 nogil
    cdef int find_full_step(self) except -1 nogil
    cdef int solve(self) except -1 nogil
    cdef double noise(self, const double* step) except? -1 nogil
    cdef double largest_gain(self) noexcept nogil
    cdef int is_drowned(self) except -1 nogil
    cdef int is_zero(self) except -1 nogil
    cdef int is_singular(self) except -1 nogil
    cdef int rank(self) except -1 nogil
    cdef int is_ill_conditioned(self) except -1 nogil
    cdef double miss(self, Iterate* trial, double* rows) except -1 nogil
    cdef void pass_over(self, const double* x, double cost) noexcept nogil
    cdef int has_diverged(self) except -1 nogil
    cdef int bends_down(self, const double* step, double curvature) except -1 nogil
    cdef int explains(self, Iterate* trial) except -1 nogil
    cdef int second_order_residual(self, Iterate* trial, double* out) except -1 nogil
    cdef bint reconsider(self, const double* step, double predicted, double actual) noexcept nogil
    cdef void aim_check(self, double* x) noexcept nogil
    cdef int passes_check(self, Iterate* probe) except -1 nogil
    cdef int load(self, Iterate* trial, x, values) except -1
    cdef int apply_loss(self, Iterate* trial) except -1


cdef class Linearization:
    cdef Workspace work
    cdef object storage, plain, weighted
    cdef bint is_dense, is_exact
    cdef double* norms
    cdef double* errors

    cdef int take(self, matrix, errors) except -1
    cdef object matrix(self)
    cdef int add_image(self, const double* vector, double* out) except -1 nogil
    cdef int add_absolute_image(self, const double* vector, double* out) except -1 nogil
    cdef int transposed(self, const double* vector, double* out) except -1 nogil
    cdef int weigh(self, const double* rows, LocalModel model) except -1 nogil
    cdef int normal(self, const double* scale, const char* face, bint truncate,
                    LocalModel model) except -1 nogil
    cdef int solve(self, const double* gradient, double* step) except -1 nogil
    cdef int is_singular(self, LocalModel model) except -1 nogil
    cdef int rank(self) except -1 nogil
    cdef int is_ill_conditioned(self) except -1 nogil


@cython.final
cdef class Secant:
    cdef Py_ssize_t n
    cdef bint is_learning, in_use
    cdef double* term
    cdef double* old_x
    cdef double* old_gradient
    cdef double* old_image
    cdef double* old_errors

    cdef void reset(self) noexcept nogil
    cdef void add_to(self, const double* weights, double* B) noexcept nogil
    cdef bint choose(self, const double* step, double predicted, double actual,
                     double cost) noexcept nogil
    cdef void update(self, const double* x, const double* gradient, double influence,
                     double* space) noexcept nogil


cdef class CompiledGaussNewton(LocalModel):
    cdef readonly object storage
    cdef Linearization J
    cdef Secant secant
    cdef bint wants_secant, truncates, has_moved
    cdef double* entries  # of a small J, a column after another
    cdef double* baseline
    cdef const double* counted  # zero for the residuals that do not count, or NULL
    cdef double* influence
    cdef double* weights
    cdef readonly double length, influence_length, rounding
    cdef double curvature_floor, blur

    cpdef int keep_small(self) except -1
    cdef void describe_data(self, const double* y, const double* weights) noexcept nogil
    cdef void note_errors(self, const double* errors) noexcept nogil
    cdef void note_probe(self, double gain, Py_ssize_t j, double target) noexcept nogil
    cdef int invert(self, double* diagonal) except -1 nogil
    cdef int need_reaches(self) except -1
    cdef int adopt(self, Linearization J) except -1
    cdef void find_influence(self) noexcept nogil
    cdef int adapt_floor(self, Iterate* trial, double decrease) except -1 nogil
    cdef double* find_terms(self, const double* x) except NULL nogil
    cdef double* nonlinear_part(self, Iterate* trial) except NULL nogil
    cdef double check_effect(self) noexcept nogil
