// Reads the auxiliary file named on each line of the input, and prints its fault or
//   ok UNITS MODES SELF_SECTIONS PAIR_SECTIONS A...
// followed by "TYPE g..." for each self section and "I J NODES R_FIRST CUTOFF values..." for each
// pair section, in the order of the file. The values are [node][mode][c_par d_par c_perp d_perp].
// With conserved momentum, g has the three channels, and the values are [node][phi psi].
// Last comes "TYPE g..." for each bond section.
#include "core/auxiliary/model.h"

#include <iomanip>
#include <iostream>
#include <stdexcept>

namespace {
void print(const double *values, std::size_t count) {
  for (std::size_t i = 0; i < count; ++i) std::cout << ' ' << values[i];
}
} // namespace

int main() {
  for (std::string path; std::getline(std::cin, path);) {
    try {
      const auto model = gld::auxiliary::read_model(path);
      std::cout << std::setprecision(17) << "ok " << model.units << ' ' << model.modes << ' '
                << model.types.size() << ' ' << model.sections.size();
      print(model.drift.data(), model.drift.size());
      const int per_type = model.modes * (model.conserves_momentum ? 3 : 1);
      const int per_node = model.conserves_momentum ? 2 : 4 * model.modes;
      for (std::size_t i = 0; i < model.types.size(); ++i) {
        std::cout << ' ' << model.types[i];
        print(&model.self[i * per_type], per_type);
      }
      for (const auto &pair : model.sections) {
        std::cout << ' ' << pair.type << ' ' << pair.neighbor_type << ' ' << pair.nodes << ' '
                  << pair.r_first << ' ' << pair.cutoff;
        print(&model.pair[pair.start], std::size_t(pair.nodes) * per_node);
      }
      for (std::size_t i = 0; i < model.bond_types.size(); ++i) {
        std::cout << ' ' << model.bond_types[i];
        print(&model.bond[i * model.modes], model.modes);
      }
    } catch (const std::runtime_error &fault) {
      std::cout << fault.what();
    }
    std::cout << std::endl;
  }
}
