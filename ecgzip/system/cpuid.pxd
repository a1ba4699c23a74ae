cdef extern from *:
    """
    #if defined(_MSC_VER) && defined(_M_X64)
    #include <intrin.h>
    #define ecgzip_runs(name) 0
    static int ecgzip_runs_avx2(void) {
        int first[4], highest[4], extended[4];
        __cpuid(highest, 0);
        __cpuid(first, 1);
        __cpuidex(extended, 7, 0);
        /* The system saves the wide registers (OSXSAVE and XCR0), and the processor has FMA, AVX2, BMI1 and BMI2. */
        return highest[0] >= 7 && (first[2] >> 27 & 1) && (_xgetbv(0) & 6) == 6 && (first[2] >> 12 & 1)
            && (extended[1] & 0x128) == 0x128;
    }
    #else
    #if defined(__GNUC__) && defined(__x86_64__)
    #define ecgzip_runs(name) __builtin_cpu_supports(name)
    #else
    #define ecgzip_runs(name) 0
    #endif
    #define ecgzip_runs_avx2() (ecgzip_runs("avx2") && ecgzip_runs("bmi2"))
    #endif
    /* VBMI2 is not used. It marks the processors that run 512-bit instructions without slowing their clock much. */
    #define ecgzip_runs_avx512() (ecgzip_runs("avx512bw") && ecgzip_runs("avx512dq") && ecgzip_runs("avx512vl") \\
                                  && ecgzip_runs("avx512vbmi2"))
    """
    bint runs_avx2 "ecgzip_runs_avx2"() noexcept nogil
    bint runs_avx512 "ecgzip_runs_avx512"() noexcept nogil
