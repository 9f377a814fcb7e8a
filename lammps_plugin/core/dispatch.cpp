// Picks the instruction set at run time.
#include "sweeps.h"

#include <stdexcept>
#include <string>
#include <vector>

namespace gld {

// clang-format off
namespace portable { extern const InstructionSet sweeps; }
namespace avx2 { extern const InstructionSet sweeps; }
namespace avx512 { extern const InstructionSet sweeps; }
// clang-format on

const InstructionSet &instruction_set(const char *name) {
  std::vector<const InstructionSet *> usable{&portable::sweeps};
#ifdef GLD_X86
  if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) {
    usable.push_back(&avx2::sweeps);
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") &&
        __builtin_cpu_supports("avx512dq"))
      usable.push_back(&avx512::sweeps);
  }
#endif
  if (!name || !*name) return *usable.back();
  std::string names;
  for (const auto *set : usable) {
    if (std::string(name) == set->name) return *set;
    names += std::string(" ") + set->name;
  }
  throw std::runtime_error("PYGLD_SIMD=" + std::string(name) +
                           " is not available on this processor; unset it, or use one of:" + names);
}

} // namespace gld
