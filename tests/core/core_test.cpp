// The core without LAMMPS, for the sanitizers. Prints each failure, and returns their count.
#include "core/common/tridiagonal.h"
#include "core/models.h"

#include <cmath>
#include <cstdio>
#include <numeric>
#include <random>
#include <stdexcept>

namespace {

using gld::tabulated::KernelTable;
using Numbers = std::vector<double>;
int checks = 0, failures = 0;

void expect_below(double value, double limit, const std::string &what) {
  ++checks;
  if (value < limit) return;
  ++failures;
  std::printf("FAILED %s: %g is not below %g\n", what.c_str(), value, limit);
}

double distance(const Numbers &a, const Numbers &b) {
  double sum = 0;
  for (std::size_t i = 0; i < a.size(); ++i) sum += (a[i] - b[i]) * (a[i] - b[i]);
  return std::sqrt(sum / double(std::max<std::size_t>(a.size(), 1)));
}

KernelTable make_kernel(int lags, int nodes, int columns, double coupling) {
  KernelTable kernel{"lj", 0.05, lags, nodes, columns, nodes > 1 ? 1.0 : 2.5, 2.5, {}, {}};
  const auto decay = [&](int m, double rate) { return std::exp(-rate * m / lags); };
  for (int m = 0; m < lags; ++m) kernel.self.push_back(40 * decay(m, 7));
  const double shares[] = {-1, 0.4, 0.3, -0.1};
  for (int node = 0; node < nodes; ++node)
    for (int m = 0; m < lags; ++m)
      for (int column = 0; column < columns; ++column)
        kernel.pair.push_back(40 * coupling * shares[column] * decay(m, 8 + column) *
                              (1 - double(node) / nodes));
  return kernel;
}

// Free particles in open space. With `churn`, each rebuild shuffles the rows, and takes half of
// them through a record as if they had come from another rank.
Numbers run(const KernelTable &kernel, const gld::Settings &settings, int count, bool churn) {
  std::mt19937 random(1);
  std::uniform_real_distribution<double> place(0, 1.9 * std::cbrt(count));
  Numbers x(3 * count), v(3 * count), f(3 * count), forces(6 * count), mass(count, 4.0);
  for (double &value : x) value = place(random);
  const gld::Particles particles{x.data(), v.data(), f.data(), forces.data(), mass.data(), nullptr,
                                 0.05,     1,        1};

  gld::Communicator communicator;
  gld::Threads threads;
  threads.resize(churn ? 3 : 1);
  const auto bath = gld::tabulated::create_bath(kernel, settings, communicator, threads);
  bath->clock = {true, -7, -7};
  std::vector<int> row(count, -1), order(count);
  std::iota(order.begin(), order.end(), 0);
  Numbers record(bath->record_size());
  for (int step = 0; step < 12; ++step) {
    if (step % 5 == 0) {
      if (churn) std::shuffle(order.begin(), order.end(), random);
      std::vector<int> old_row;
      std::vector<gld::NoiseKey> keys;
      for (const int atom : order) {
        if (churn && step && atom % 2) {
          bath->write_record(row[atom], record.data());
          row[atom] = bath->add_record(record.data(), false);
        }
        old_row.push_back(row[atom]);
        row[atom] = int(keys.size());
        keys.push_back({atom + (std::int64_t(1) << 40), 0, true});
      }
      auto pairs = gld::find_neighbors(x.data(), order, order, kernel.nodes ? 3.5 : 1e-9, threads);
      for (const int atom : pairs.atom) pairs.column.push_back(row[atom]);
      bath->arrange({order, old_row, keys, nullptr, pairs});
    }
    bath->drift(particles);
    bath->kick(particles);
  }
  return v;
}

// Every way through the core must give the trajectory of the plainest one.
void compare_paths(const KernelTable &kernel, int count, int window, double tolerance) {
  gld::Settings settings;
  settings.window = window;
  settings.tolerance = tolerance / 10;
  settings.lanczos = settings.double_precision = true;
  const Numbers plain = run(kernel, settings, count, false);
  const std::string name = std::to_string(kernel.lags) + " lags, " + std::to_string(count) +
                           " particles, window " + std::to_string(window) + ", ";
  if (count) expect_below(0.05, distance(plain, Numbers(plain.size())), name + "motion");
  int turn = kernel.lags;
  for (const char *set : {"portable", "avx2", "avx512"}) {
    try {
      gld::instruction_set(set);
    } catch (const std::runtime_error &) {
      continue;
    }
    for (const bool precise : {false, true}) {
      settings.instruction_set = gld::instruction_set(set);
      settings.double_precision = precise;
      settings.lanczos = (turn++ % 3) == 0;
      expect_below(distance(run(kernel, settings, count, true), plain), tolerance, name + set);
    }
  }
}

// Q f(values) Q^T e_1 for f(x) = x^2 is the first column of T^2.
void check_tridiagonal(int size) {
  std::mt19937 random(size);
  std::normal_distribution<double> normal;
  Numbers diagonal(size), beside(size), expected(size + 2);
  for (int i = 0; i < size; ++i)
    diagonal[i] = normal(random), beside[i] = i + 1 < size ? normal(random) : 0;
  expected[0] = diagonal[0] * diagonal[0] + beside[0] * beside[0];
  if (size > 1)
    expected[1] = beside[0] * (diagonal[0] + diagonal[1]), expected[2] = beside[0] * beside[1];
  gld::Tridiagonal matrix;
  matrix.solve(diagonal, beside);
  Numbers column = matrix.first;
  for (int i = 0; i < size; ++i) column[i] *= matrix.values[i] * matrix.values[i];
  matrix.rotate_back(column);
  expect_below(distance(column, expected), 1e-13, "tridiagonal " + std::to_string(size));
}

} // namespace

int main() {
  for (const int size : {1, 2, 3, 17, 200}) check_tridiagonal(size);
  for (const int window : {1, 3, 34}) {
    for (const int count : {0, 1, 2, 33}) {
      compare_paths(make_kernel(1, 1, 2, 0.1), count, window, 1e-5);
      compare_paths(make_kernel(16, 5, 4, 0.1), count, window, 1e-5);
      compare_paths(make_kernel(37, 0, 0, 0), count, window, 1e-5);
    }
  }
  compare_paths(make_kernel(33, 4, 2, 0.1), 400, 1, 1e-4); // enough rows for three threads
  compare_paths(make_kernel(5, 4, 4, 0.9), 20, 1, 1e-2);   // indefinite
  std::printf("%d checks, %d failures\n", checks, failures);
  return failures != 0;
}
