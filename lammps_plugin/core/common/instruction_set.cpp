#include "instruction_set.h"

#include <stdexcept>
#include <string>

namespace gld {

const char *name_of(InstructionSet set) {
  constexpr const char *names[] = {"portable", "avx2", "avx512"};
  return names[int(set)];
}

InstructionSet instruction_set(const char *name) {
  InstructionSet best = InstructionSet::portable;
#ifdef GLD_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    best = InstructionSet::avx2;
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq"))
      best = InstructionSet::avx512;
  }
#endif
  if (!name || !*name) return best;
  std::string names;
  for (int set = 0; set <= int(best); ++set) {
    if (std::string(name) == name_of(InstructionSet(set))) return InstructionSet(set);
    names += std::string(" ") + name_of(InstructionSet(set));
  }
  throw std::runtime_error("PYGLD_SIMD=" + std::string(name) +
                           " is not available on this processor; unset it, or use one of:" + names);
}

} // namespace gld
