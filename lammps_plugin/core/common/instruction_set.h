// The inner loops are compiled once for each instruction set, and one is picked at run time.
#pragma once

namespace gld {

enum class InstructionSet { portable, avx2, avx512 };

// "avx512", "avx2" or "portable"; null or "" gives the best that this processor runs.
// Throws std::runtime_error for a name that it cannot run.
InstructionSet instruction_set(const char *name);
const char *name_of(InstructionSet set);

// A model's simd/kernels.cpp defines this for its struct of function pointers.
template <class Kernels, InstructionSet> const Kernels &compiled_kernels();

template <class Kernels> const Kernels &kernels_for([[maybe_unused]] InstructionSet set) {
#ifdef GLD_X86
  if (set == InstructionSet::avx512) return compiled_kernels<Kernels, InstructionSet::avx512>();
  if (set == InstructionSet::avx2) return compiled_kernels<Kernels, InstructionSet::avx2>();
#endif
  return compiled_kernels<Kernels, InstructionSet::portable>();
}

} // namespace gld
