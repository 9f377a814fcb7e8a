// Stops a run whose memory matrix is not positive or that has become unstable, before it yields
// NaN.
#pragma once

#include "solver_state.h"

namespace gld::tabulated {

class PositivityCheck {
public:
  PositivityCheck(bool stop_if_indefinite, double cutoff)
      : strict_(stop_if_indefinite), cutoff_(cutoff) {}

  // `distance` is the longest that any particle moves in one step.
  void check_speed(double distance) const {
    if (!(distance < cutoff_))
      throw std::runtime_error(
          "an atom moves farther than the kernel's cutoff in one step, or its velocity is not "
          "finite; remove overlaps, or use a kernel with a shorter timestep");
  }

  // An indefinite matrix is a negative friction, which may heat its mode without bound.
  // `energy` is the largest m v^2 of any particle.
  void check_positivity(const SolverState &state, double energy, double kT) {
    if (!state.indefinite) {
      usual_energy_ = 0;
      return;
    }
    if (usual_energy_ == 0) usual_energy_ = energy;
    const bool runaway = !(energy <= 100 * std::max(usual_energy_, 10 * kT));
    if (!strict_ && !runaway) return;
    throw std::runtime_error(
        text("the memory matrix is not positive (lowest relative eigenvalue ", state.lowest,
             strict_ ? ")" : "), and its negative friction makes the velocities run away",
             "; lower the density or fit the kernel at this one (see 'pygld check')"));
  }

private:
  bool strict_;
  double cutoff_, usual_energy_ = 0;
};

} // namespace gld::tabulated
