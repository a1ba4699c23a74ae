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

/* Before a loop in which no step reads memory that an earlier step wrote. Left alone, clang cannot tell that its arrays
   do not overlap, and decoding takes twice as long. Interleaving would leave a loop over few lanes to scalar code. */
#if defined(__clang__)
#define ECGZIP_INDEPENDENT _Pragma("clang loop vectorize(assume_safety) interleave_count(1)")
/* The same for a chunk of sums, which then stays in registers. */
#define ECGZIP_INDEPENDENT_CHUNK _Pragma("clang loop vectorize(assume_safety) interleave_count(1) vectorize_width(32)")
#else
#define ECGZIP_INDEPENDENT
#define ECGZIP_INDEPENDENT_CHUNK
#endif
