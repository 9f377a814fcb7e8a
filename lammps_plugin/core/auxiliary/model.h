// The auxiliary-variable model as a file gives it; see docs/fix_gld.md.
#pragma once

#include "core/common/bath.h"

namespace gld::auxiliary {

// The same limits stand in pygld/_model.
constexpr int max_modes = 128;
constexpr int max_type = 1000;
constexpr int max_pair_rows = 5000000; // of all sections together

// The columns of a pair table, in the order of the file.
enum Column { c_par, d_par, c_perp, d_perp, columns };

// The rows of a `weights` section. `trace` is the bulk channel.
enum Channel { drag, shear, trace, channels };

// The coupling of an atom of `type` to a neighbour of `neighbor_type`.
struct PairSection {
  int type, neighbor_type;
  int nodes; // of the uniform r grid
  double r_first, cutoff;
  std::size_t start; // in Model::pair
};

// A is in 1/time. The couplings g, c and d, and the weights, are in sqrt(mass)/time.
struct Model {
  std::string units;
  int modes = 0;
  std::vector<double> drift; // A, [mode][mode]
  std::vector<int> types;    // those with a `self` or `weights` section, in the order of the file
  std::vector<double> self;  // g [index in `types`][mode], or the weights [index][channel][mode]
  std::vector<PairSection> sections;
  std::vector<double> pair; // [section][node][mode][column], or [section][node][phi, psi]
  bool conserves_momentum = false;
  std::vector<int> bond_types; // those with a `bond` section, in the order of the file
  std::vector<double> bond;    // g [index in `bond_types`][mode]
  std::string warning = {};    // about the file, if any

  // What the file calls its sections for a type, and for a pair of types.
  const char *type_section() const { return conserves_momentum ? "weights" : "self"; }
  const char *pair_section() const { return conserves_momentum ? "shape" : "pair"; }

  double value(const PairSection &section, int node, int mode, Column column) const {
    return pair[section.start + (std::size_t(node) * modes + mode) * columns + column];
  }
  const double *weights(int index, Channel channel) const {
    return &self[(index * channels + channel) * modes];
  }
  const double *shape(const PairSection &section, int node) const {
    return &pair[section.start + 2 * std::size_t(node)];
  }

  template <class Visit> void each_member(const Visit &visit) {
    visit(units), visit(modes), visit(drift), visit(types), visit(self), visit(sections);
    visit(pair), visit(conserves_momentum), visit(bond_types), visit(bond), visit(warning);
  }
};

// Throws std::runtime_error with the file's name and the line.
Model read_model(const std::string &path);

using CreateBath = std::unique_ptr<Bath>(const Model &, const Settings &, Communicator &,
                                         Threads &);
CreateBath create_free_bath, create_conserving_bath; // in self_pair.cpp and channels.cpp

inline std::unique_ptr<Bath> create_bath(const Model &model, const Settings &settings,
                                         Communicator &communicator, Threads &threads) {
  const auto create = model.conserves_momentum ? create_conserving_bath : create_free_bath;
  return create(model, settings, communicator, threads);
}

} // namespace gld::auxiliary
