// A pack of LANES doubles and the few operations on it that differ between vector paths.

typedef double Pack __attribute__((vector_size(8 * LANES), may_alias));
typedef double LoosePack __attribute__((vector_size(8 * LANES), may_alias, aligned(8)));

inline Pack spread(double value) { return value - Pack{}; }
inline Pack load(const double* from) { return *reinterpret_cast<const LoosePack*>(from); }
inline void store(double* to, Pack pack) { *reinterpret_cast<LoosePack*>(to) = pack; }

// larger, smaller: lane by lane, and the second argument where the first is NaN.
// above: bit k is set where a[k] > b[k].
// list_lanes: write first + k for every set bit k, and return how many. It may write LANES slots.
#if MAGMPI_LANES == 8

inline Pack larger(Pack a, Pack b) { return _mm512_maskz_max_pd(0xff, a, b); }
inline Pack smaller(Pack a, Pack b) { return _mm512_maskz_min_pd(0xff, a, b); }
inline unsigned above(Pack a, Pack b) { return _mm512_cmp_pd_mask(a, b, _CMP_GT_OQ); }
inline int list_lanes(unsigned bits, int first, int* to) {
    const __m256i all =
        _mm256_add_epi32(_mm256_set1_epi32(first), _mm256_setr_epi32(0, 1, 2, 3, 4, 5, 6, 7));
    _mm256_storeu_si256(reinterpret_cast<__m256i*>(to), _mm256_maskz_compress_epi32(bits, all));
    return __builtin_popcount(bits);
}

#else

#if MAGMPI_LANES == 4
inline Pack larger(Pack a, Pack b) { return _mm256_max_pd(a, b); }
inline Pack smaller(Pack a, Pack b) { return _mm256_min_pd(a, b); }
inline unsigned above(Pack a, Pack b) {
    return _mm256_movemask_pd(_mm256_cmp_pd(a, b, _CMP_GT_OQ));
}
#else
inline Pack larger(Pack a, Pack b) { return a > b ? a : b; }
inline Pack smaller(Pack a, Pack b) { return a < b ? a : b; }
inline unsigned above(Pack a, Pack b) { return unsigned(a[0] > b[0]) | unsigned(a[1] > b[1]) << 1; }
#endif

inline int list_lanes(unsigned bits, int first, int* to) {
    int count = 0;
    for (int lane = 0; lane < LANES; ++lane) {
        to[count] = first + lane;
        count += bits >> lane & 1;
    }
    return count;
}

#endif
