// The auxiliary-variable model as a file gives it; docs/fix_gld.md has the equations and the
// format.
#pragma once

#include <string>
#include <vector>

namespace gld::auxiliary {

// The same limits stand in pygld/_model.
constexpr int max_modes = 128;
constexpr int max_type = 1000;
constexpr int max_pair_rows = 5000000; // of all sections together

constexpr int restart_format = 101;

// The columns of a pair table, in the order of the file.
enum Column { c_par, d_par, c_perp, d_perp, columns };

// The coupling of an atom of `type` to a neighbour of `neighbor_type`.
struct PairSection {
  int type, neighbor_type;
  int nodes; // of the uniform r grid
  double r_first, cutoff;
  std::size_t start; // in Model::pair
};

// A is in 1/time; g, c and d are in sqrt(mass)/time.
struct Model {
  std::string units;
  int modes = 0;
  std::vector<double> drift; // A, [mode][mode]
  std::vector<int> types;    // those with a `self` section, in the order of the file
  std::vector<double> self;  // g, [index in `types`][mode]
  std::vector<PairSection> sections;
  std::vector<double> pair; // [section][node][mode][column]

  double value(const PairSection &section, int node, int mode, Column column) const {
    return pair[section.start + (std::size_t(node) * modes + mode) * columns + column];
  }

  template <class Visit> void each_member(const Visit &visit) {
    visit(units), visit(modes), visit(drift), visit(types), visit(self), visit(sections);
    visit(pair);
  }
};

// Throws std::runtime_error with the file's name and the line.
Model read_model(const std::string &path);

} // namespace gld::auxiliary
