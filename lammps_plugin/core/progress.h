// The state of a bath that belongs to no particle. It is the same on all ranks.
#pragma once

#include "polynomial.h"

#include <cstdint>

namespace gld {

// What is known of the memory matrix's eigenvalues; see survey.h.
struct Survey {
  std::int64_t step = 0;
  double margin = 0;
  double lowest = 1; // eigenvalue, over the self spectrum at its frequency
  bool indefinite = false;
  std::vector<double> lower;  // [frequency], below all eigenvalues; empty before the first survey
  std::vector<Series> series; // [block]
};

struct Progress {
  // The noise is a function of this count of steps. It starts at the step number of the first run
  // and then goes its own way, so that reset_timestep and minimize do not disturb it.
  std::int64_t clock = 0;
  std::int64_t first_step = 0;
  bool window_ready = false; // the rows hold the random forces of the present window
  bool indefinite = false;   // at the latest solve
  Survey survey;

  int products = 0; // with the memory matrix, in the latest solve
  double lowest = 1;
  std::int64_t indefinite_steps = 0;
  bool converged = true; // every solve so far met the tolerance
};

} // namespace gld
