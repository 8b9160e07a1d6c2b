cdef extern from *:
    """
    #if defined(__GNUC__)
    #define gnls_prefetch(address) __builtin_prefetch(address)
    #else
    #define gnls_prefetch(address) ((void) 0)
    #endif
    """
    # Asks for memory that will soon be read, where the processor could not foresee that.
    void prefetch "gnls_prefetch"(const void* address) noexcept nogil
