#include "common.h"

// Whether this processor can run the AVX2 build of the library.
PYGLD_EXPORT int supports_avx2() {
#ifdef __x86_64__
  return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#else
  return 0;
#endif
}
