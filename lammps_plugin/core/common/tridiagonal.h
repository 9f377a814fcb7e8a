// Functions of a small symmetric tridiagonal matrix T = Q diag(values) Q^T.
#pragma once

#include <vector>

namespace gld {

// Implicit QR steps. Q is kept as its plane rotations, so all of this costs O(n^2).
class Tridiagonal {
public:
  std::vector<double> values;      // the eigenvalues, in no order
  std::vector<double> first, last; // these rows of Q

  // `off_diagonal[i]` is T(i, i + 1).
  void solve(const std::vector<double> &diagonal, std::vector<double> off_diagonal);
  // vector <- Q vector
  void rotate_back(std::vector<double> &vector) const;

private:
  void sweep(std::vector<double> &off_diagonal, int low, int high);

  struct Rotation {
    int index;
    double cos, sin;
  };
  std::vector<Rotation> rotations_;
};

} // namespace gld
