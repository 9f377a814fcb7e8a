// The choices of the fix command that reach the core.
#pragma once

#include <cstdint>

namespace gld {

constexpr int max_window = 1000;

struct Settings {
  std::uint32_t seed = 1;
  int dimension = 3;
  double tolerance = 1e-3;
  bool lanczos = false;
  int window = 1;
  bool double_precision = false;
  bool stop_if_indefinite = false;
  const char *instruction_set = nullptr; // the best there is
};

} // namespace gld
