// The choices of the fix command that reach the core.
#pragma once

#include "instruction_set.h"

#include <cstdint>

namespace gld {

constexpr int max_window = 1000;

struct Settings {
  std::uint32_t seed = 1;
  int dimension = 3;
  bool double_precision = false;
  InstructionSet instruction_set = InstructionSet::portable;

  // The tabulated model's noise
  double tolerance = 1e-3;
  bool lanczos = false;
  int window = 1;
  bool stop_if_indefinite = false;
};

} // namespace gld
