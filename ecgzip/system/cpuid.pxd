cdef extern from *:
    """
    #if defined(__GNUC__) && defined(__x86_64__)
    #define ecgzip_runs_avx2() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("bmi2"))
    #else
    #define ecgzip_runs_avx2() 0
    #endif
    """
    bint runs_avx2 "ecgzip_runs_avx2"() noexcept nogil
