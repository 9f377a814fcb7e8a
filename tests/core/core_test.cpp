// The core without LAMMPS, for the sanitizers. Prints each failure, and returns their count.
#include "core/auxiliary/relaxation.h"
#include "core/common/tridiagonal.h"
#include "core/forms.h"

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

// Two types. The sections of the mixed pairs have grids of their own.
gld::auxiliary::Model make_model(int modes, bool paired) {
  std::mt19937 random(modes);
  std::normal_distribution<double> normal(0, 1 / std::sqrt(modes));
  gld::auxiliary::Model model{};
  model.units = "lj", model.modes = modes, model.types = {2, 1};
  model.drift.resize(modes * modes);
  for (int i = 0; i < modes; ++i) {
    model.drift[i * modes + i] = 3 + i;
    for (int j = 0; j < i; ++j)
      model.drift[i * modes + j] = -(model.drift[j * modes + i] = normal(random));
  }
  for (int i = 0; i < 2 * modes; ++i) model.self.push_back(6 * normal(random));
  if (paired)
    model.sections = {{1, 1, 3, 0.0, 2.5, 0}, {1, 2, 1, 2.0, 2.0, 0}, {2, 1, 4, 1.0, 2.2, 0}};
  for (auto &section : model.sections) {
    section.start = model.pair.size();
    for (int i = 0; i < 4 * modes * section.nodes; ++i) model.pair.push_back(normal(random));
  }
  return model;
}

// Two types, of which one pair has no shape.
gld::auxiliary::Model make_conserving(int modes, double strength) {
  auto model = make_model(modes, false);
  const Numbers g = std::exchange(model.self, {});
  for (int i = 0; i < 6 * modes; ++i)
    model.self.push_back(strength * g[(i + i / modes) % g.size()]);
  model.sections = {{1, 1, 3, 0.0, 2.5, 0}, {1, 2, 2, 0.0, 2.0, 6}, {2, 1, 2, 0.0, 2.4, 10}};
  model.pair = {1, 0.5, 0.8, 1, 0, 0, 1, -1, 0, 0, 0.7, 0.9, 0, 0};
  model.conserves_momentum = true;
  return model;
}

// Free particles in open space, at rest at first.
struct System {
  const int count;
  std::mt19937 random{1};
  Numbers x, v, f, forces, mass, virial;
  const double shear[9] = {0, 0.1};
  std::vector<int> types, row, order;
  gld::Particles particles;
  gld::Communicator communicator;
  gld::Threads threads;
  std::unique_ptr<gld::Bath> bath;

  template <class Model>
  System(const Model &model, const gld::Settings &settings, int count)
      : count(count), x(3 * count), v(3 * count), f(3 * count), forces(6 * count), mass(count, 4.0),
        virial(9 * count), types(count), row(count, -1), order(count),
        particles{x.data(), v.data(), f.data(), forces.data(), mass.data(), nullptr, 0.05, 1, 1},
        bath(create_bath(model, settings, communicator, threads)) {
    std::uniform_real_distribution<double> place(0, 1.9 * std::cbrt(count));
    for (int i = 0; i < 3 * count; ++i) x[i] = i % 3 < settings.dimension ? place(random) : 0;
    for (int atom = 0; atom < count; ++atom) types[atom] = 1 + atom % 2, order[atom] = atom;
    bath->clock = {true, -7, -7};
    particles.flow = shear, particles.virial = virial.data();
  }

  Numbers record(int atom) const {
    Numbers values(bath->record_size());
    bath->write_record(row[atom], values.data());
    return values;
  }

  // With `churn`, it shuffles the rows, and takes half of them through a record as if they had come
  // from another rank.
  void rebuild(bool churn) {
    if (churn) std::shuffle(order.begin(), order.end(), random);
    std::vector<int> old_row;
    std::vector<gld::NoiseKey> keys;
    for (const int atom : order) {
      if (churn && row[atom] >= 0 && atom % 2)
        row[atom] = bath->add_record(record(atom).data(), false);
      old_row.push_back(row[atom]);
      row[atom] = int(keys.size());
      keys.push_back({atom + (std::int64_t(1) << 40), 0, true});
    }
    auto pairs =
        gld::find_neighbors(x.data(), order, order, bath->requirements().cutoff ? 3.5 : 1e-9,
                            gld::instruction_set(nullptr), threads);
    for (const int atom : pairs.atom) pairs.column.push_back(row[atom]);
    bath->arrange({order, old_row, keys, types.data(), pairs});
  }

  // Returns the velocities.
  Numbers run(int steps, bool churn = false) {
    threads.resize(churn ? 3 : 1);
    for (int step = 0; step < steps; ++step) {
      if (step % 5 == 0) rebuild(churn);
      bath->drift(particles);
      bath->kick(particles);
    }
    return v;
  }
};

// Every way through the core must give the trajectory of the plainest one.
template <class Model>
void compare_paths(const Model &model, int count, int window, double tolerance) {
  static int turn = 0;
  gld::Settings settings;
  settings.window = window;
  settings.tolerance = tolerance / 10;
  settings.lanczos = settings.double_precision = true;
  const Numbers plain = System(model, settings, count).run(12);
  const std::string name = "after check " + std::to_string(checks) + ", " + std::to_string(count) +
                           " particles, window " + std::to_string(window) + ", ";
  if (count) expect_below(0.05, distance(plain, Numbers(plain.size())), name + "motion");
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
      expect_below(distance(System(model, settings, count).run(12, true), plain), tolerance,
                   name + set);
    }
  }
}

// Q f(values) Q^T e_1 for f(x) = x^2 is the first column of T^2.
void check_tridiagonal(int size) {
  std::mt19937 random(size);
  std::normal_distribution<double> normal;
  Numbers diagonal(size), off_diagonal(size), expected(size + 2);
  for (int i = 0; i < size; ++i)
    diagonal[i] = normal(random), off_diagonal[i] = i + 1 < size ? normal(random) : 0;
  expected[0] = diagonal[0] * diagonal[0] + off_diagonal[0] * off_diagonal[0];
  if (size > 1)
    expected[1] = off_diagonal[0] * (diagonal[0] + diagonal[1]),
    expected[2] = off_diagonal[0] * off_diagonal[1];
  gld::Tridiagonal matrix;
  matrix.solve(diagonal, off_diagonal);
  Numbers column = matrix.first;
  for (int i = 0; i < size; ++i) column[i] *= matrix.values[i] * matrix.values[i];
  matrix.rotate_back(column);
  expect_below(distance(column, expected), 1e-13, "tridiagonal " + std::to_string(size));
}

// A step keeps the variance of z: with O = 1 + 2 change, O O^T + 4 noise noise^T = 1. `b` has
// `rank` columns.
void check_relaxation(int modes, int rank) {
  std::mt19937 random(modes);
  std::normal_distribution<double> normal;
  Numbers b(modes * rank), drift(modes * modes), error;
  for (double &value : b) value = normal(random);
  const auto dot = [](const Numbers &rows, int size, int i, int j) {
    return std::inner_product(rows.begin() + i * size, rows.begin() + (i + 1) * size,
                              rows.begin() + j * size, 0.0);
  };
  for (int i = 0; i < modes; ++i)
    for (int j = 0; j <= i; ++j)
      drift[i * modes + j] = float(dot(b, rank, i, j) / (i == j ? 2 : 1));
  const gld::auxiliary::Relaxation relaxation(drift, modes);
  const std::string name = "relaxation of " + std::to_string(modes) + " modes";
  expect_below(std::abs(relaxation.rank - rank), 1, name + ", rank");
  auto [turn, noise] = relaxation.step(0.3);
  for (int i = 0; i < modes * modes; ++i) turn[i] = 2 * turn[i] + (i % (modes + 1) == 0);
  for (int i = 0; i < modes; ++i)
    for (int j = 0; j < modes; ++j)
      error.push_back(dot(turn, modes, i, j) + 4 * dot(noise, relaxation.rank, i, j) - (i == j));
  expect_below(distance(error, Numbers(error.size())), 1e-13, name);
}

Numbers all_modes(const System &system) {
  Numbers z;
  for (int atom = 0; atom < system.count; ++atom) {
    const Numbers record = system.record(atom);
    z.insert(z.end(), record.begin() + 3, record.end());
  }
  return z;
}

// With a weak coupling, the components of z are independent and have the variance kT = 1,
// both as they are first drawn and when the noise of the steps has replaced them.
void check_mode_covariance(int dimension) {
  constexpr int modes = 5, count = 400, samples = modes * count;
  System system(make_conserving(modes, 0.001), {1, dimension}, count);
  for (const int steps : {1, 40}) {
    system.run(steps);
    const Numbers z = all_modes(system);
    const int components = dimension == 3 ? 9 : 5;
    for (int a = 0; a < components; ++a)
      for (int b = 0; b <= a; ++b) {
        double sum = 0;
        for (int i = 0; i < samples; ++i) {
          const double *mode = &z[i / modes * components * modes + i % modes];
          sum += mode[a * modes] * mode[b * modes];
        }
        expect_below(
            std::abs(sum / samples - (a == b)), 4 * std::sqrt((1.0 + (a == b)) / samples),
            gld::text("covariance ", a, b, " in ", dimension, "d after ", steps, " steps"));
      }
  }
}

// A new bath goes on from the stored state and records as the first one does.
void check_restart() {
  const auto model = make_conserving(5, 0.2);
  System first(model, {}, 40), second(model, {}, 40);
  first.run(5);
  const Numbers state = first.bath->save(0);
  second.bath->restore(state.data());
  std::copy(first.x.begin(), first.x.end(), second.x.begin());
  std::copy(first.v.begin(), first.v.end(), second.v.begin());
  for (int atom = 0; atom < first.count; ++atom)
    second.row[atom] = second.bath->add_record(first.record(atom).data(), true);
  expect_below(distance(first.run(5), second.run(5)), 1e-15, "restart");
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
  for (const auto &[modes, rank] : {std::pair{1, 0}, {1, 1}, {12, 1}, {12, 12}, {64, 3}})
    check_relaxation(modes, rank);
  for (const int count : {0, 1, 2, 33})
    for (const int modes : {1, 8, 19})
      for (const bool paired : {false, true})
        compare_paths(make_model(modes, paired), count, 1, 1e-5);
  compare_paths(make_model(5, true), 400, 1, 1e-5);

  for (const int count : {0, 33, 400}) compare_paths(make_conserving(19, 0.2), count, 1, 1e-5);
  for (const int dimension : {2, 3}) check_mode_covariance(dimension);
  check_restart();
  std::printf("%d checks, %d failures\n", checks, failures);
  return failures != 0;
}
