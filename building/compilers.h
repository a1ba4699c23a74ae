/* What each compiler needs at the top of the kernels' C. */

/* Most of the C handles Python objects. Inlining Cython's helpers and caches there takes a third of the build's time,
   and gains nothing that can be measured. */
#define CYTHON_INLINE
#define CYTHON_UNPACK_METHODS 0
#define CYTHON_USE_DICT_VERSIONS 0

#if defined(_MSC_VER) && !defined(__clang__)
/* A fused multiply-add rounds differently. GCC and clang get a flag for this. */
#pragma fp_contract(off)
#define ECGZIP_INLINE __forceinline
#else
/* A stage of a sample loop is vectorised only where its count of lanes is a constant, which it is once inlined. */
#define ECGZIP_INLINE inline __attribute__((always_inline))
#endif

/* Before a loop in which no step reads memory that an earlier step wrote. Left alone, clang unrolls such a loop before
   it would vectorise it, and then cannot tell that its arrays do not overlap. Decoding then takes twice as long. */
#if defined(__clang__)
#define ECGZIP_INDEPENDENT_16 _Pragma("clang loop vectorize(assume_safety) vectorize_width(16) unroll(disable)")
/* The same for a whole chunk of sums at once, which then stays in registers. */
#define ECGZIP_INDEPENDENT_64 _Pragma("clang loop vectorize(assume_safety) vectorize_width(64)")
#else
#define ECGZIP_INDEPENDENT_16
#define ECGZIP_INDEPENDENT_64
#endif
