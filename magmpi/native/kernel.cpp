// Each path has its own namespace, and only code inside it may use the wider instructions.
// Compiler flags would also reach the standard library's inline functions, of which the linker
// keeps one copy for all paths.
#include "kernel.hpp"

#define MAGMPI_PRAGMA(text) _Pragma(#text)
#if defined(__clang__)
#define MAGMPI_BEGIN_TARGET(features) \
    MAGMPI_PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define MAGMPI_END_TARGET MAGMPI_PRAGMA(clang attribute pop)
#else
#define MAGMPI_BEGIN_TARGET(features) \
    MAGMPI_PRAGMA(GCC push_options) MAGMPI_PRAGMA(GCC target(features))
#define MAGMPI_END_TARGET MAGMPI_PRAGMA(GCC pop_options)
#endif

namespace magmpi {

namespace portable {
#define MAGMPI_LANES 2
#include "path.inl"
}  // namespace portable

#if defined(__x86_64__)
MAGMPI_BEGIN_TARGET("avx2,fma,bmi,bmi2,popcnt")
namespace avx2 {
#define MAGMPI_LANES 4
#include "path.inl"
}  // namespace avx2
MAGMPI_END_TARGET

MAGMPI_BEGIN_TARGET("avx512f,avx512vl,avx512dq,avx2,fma,bmi,bmi2,popcnt")
namespace avx512 {
#define MAGMPI_LANES 8
#include "path.inl"
}  // namespace avx512
MAGMPI_END_TARGET
#endif

std::vector<const Kernel*> available_kernels() {
    std::vector<const Kernel*> found;
#if defined(__x86_64__)
    const bool has_avx2 = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                          __builtin_cpu_supports("bmi2");
    if (has_avx2 && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512dq"))
        found.push_back(&avx512::KERNEL);
    if (has_avx2) found.push_back(&avx2::KERNEL);
#endif
    found.push_back(&portable::KERNEL);
    return found;
}

const Kernel* kernel = available_kernels().front();

}  // namespace magmpi
