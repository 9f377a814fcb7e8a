#include "common.h"

// The widest build of the library that this processor can run: 0 portable, 1 AVX2, 2 AVX-512.
PYGLD_EXPORT int widest_build() {
#ifdef __x86_64__
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  return 1 + (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
              __builtin_cpu_supports("avx512dq"));
#else
  return 0;
#endif
}
