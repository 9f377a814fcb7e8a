// What the solver for the noise knows beyond single particles. It is the same on all ranks.
#pragma once

#include "core/common/bath.h"
#include "polynomial.h"

namespace gld::tabulated {

// What is known of the memory matrix's eigenvalues; see spectral_bounds.h.
struct SpectralBounds {
  std::int64_t step = 0; // on which they were estimated
  double margin = 0;     // the change of a particle's coordination up to which they hold
  double lowest = 1;     // eigenvalue, over the self spectrum at its frequency
  bool indefinite = false;
  std::vector<double> lower;           // [frequency], below all eigenvalues; empty at first
  std::vector<Polynomial> polynomials; // [block], for the square root
};

struct SolverState {
  static constexpr int restart_format = 1;

  bool window_ready = false; // the particles hold the random forces of the present window
  bool indefinite = false;   // at the latest solve
  SpectralBounds bounds;

  int products = 0;  // with the memory matrix, in the latest solve
  double lowest = 1; // relative eigenvalue of the whole run
  std::int64_t indefinite_steps = 0;
  bool converged = true; // every solve so far met the tolerance

  // As Bath::save() and Bath::restore(). The bounds and the window's forces are kept only if the
  // fingerprint is the stored one.
  std::vector<double> save(const KernelTable &, double fingerprint, const Bath::Clock &,
                           double energy) const;
  double restore(const double *stored, const KernelTable &, double fingerprint, Bath::Clock &);
};

// Equal for two runs that make the same noise from the same positions.
double noise_fingerprint(const KernelTable &kernel, const Settings &settings, int frequencies);

} // namespace gld::tabulated
