// The memory kernel as a file gives it.
#pragma once

#include "core/common/bath.h"

namespace gld::tabulated {

// The same limits stand in pygld/_model.
constexpr int max_lags = 20000;
constexpr int max_pair_rows = 5000000;

// Continuous kernels K(m dt), in mass/time^2.
struct KernelTable {
  std::string units;
  double dt = 0;
  int lags = 0;
  int nodes = 0;   // of the uniform r grid; 0 for a self kernel alone
  int columns = 0; // Kp_par, dKs_par, and with 4 also Kp_perp, dKs_perp
  double r_first = 0;
  double cutoff = 0;
  std::vector<double> self; // [lag]
  std::vector<double> pair; // [node][lag][column]
  std::string warning = {}; // about the file, if any

  template <class Visit> void each_member(const Visit &visit) {
    visit(units), visit(dt), visit(lags), visit(nodes), visit(columns), visit(r_first);
    visit(cutoff), visit(self), visit(pair), visit(warning);
  }

  // The discrete kernel: K_0 = K(0) dt/2 and K_m = K(m dt) dt.
  std::vector<double> discrete_self() const { return discrete(self.data(), 1); }
  std::vector<double> discrete_pair(int node, int column) const {
    return discrete(&pair[std::size_t(node) * lags * columns + column], columns);
  }

private:
  std::vector<double> discrete(const double *values, std::size_t stride) const {
    std::vector<double> result(lags);
    for (int m = 0; m < lags; ++m) result[m] = values[m * stride] * (m ? dt : dt / 2);
    return result;
  }
};

// Throws std::runtime_error with the file's name and the line.
KernelTable read_kernel(const std::string &path);

std::unique_ptr<Bath> create_bath(KernelTable, const Settings &, Communicator &, Threads &);

} // namespace gld::tabulated
