// Which of a model's atom types each row has, and which pair tables each of its links uses.
#pragma once

#include "model.h"

#include <array>

namespace gld::auxiliary {

class Species {
public:
  const int count;
  std::vector<int> of_row;

  explicit Species(const Model &model)
      : count(int(model.types.size())), section_(model.type_section()), of_type_(max_type + 1, -1),
        tables_(count * count, {-1, -1}) {
    for (int species = 0; species < count; ++species) of_type_[model.types[species]] = species;
  }

  // The index of an atom type among the model's, or -1.
  int of(int type) const { return type <= max_type ? of_type_[type] : -1; }

  // Those of a link from the species i to the species j, or -1.
  std::array<int, 2> &tables(int i, int j) { return tables_[i * count + j]; }

  // The `connect` of a coupling that has `grids` tables.
  std::string connect(Layout &layout, std::size_t grids) {
    of_row.clear();
    int missing = 0;
    for (const int atom : layout.row_atom) {
      if (of(layout.type[atom]) < 0) missing = layout.type[atom];
      of_row.push_back(std::max(of(layout.type[atom]), 0));
    }
    if (count > 1 || grids != 1) assign_tables(layout);
    if (!missing) return "";
    return text("the group has atoms of type ", missing, ", but the file has no section '",
                section_, " ", missing, "'; add one, or leave that type out of the group");
  }

  std::size_t bytes() const {
    return tables_.size() * sizeof tables_[0] + of_row.capacity() * sizeof(int);
  }

private:
  // Lists each candidate once for each of its tables.
  void assign_tables(Layout &layout) {
    const NeighborList &all = layout.neighbors;
    NeighborList kept{{0}, {}, {}, {}, all.halo_rows};
    for (auto *list : {&kept.atom, &kept.column, &kept.table})
      list->reserve(all.atom.size() + overhang);
    for (int row = 0; row < int(of_row.size()); ++row) {
      for (int k = all.first[row]; k < all.first[row + 1]; ++k)
        for (const int table : tables(of_row[row], std::max(of(layout.type[all.atom[k]]), 0))) {
          if (table < 0) break;
          kept.atom.push_back(all.atom[k]);
          kept.column.push_back(all.column[k]);
          kept.table.push_back(table);
        }
      kept.first.push_back(int(kept.atom.size()));
    }
    layout.neighbors = std::move(kept);
  }

  const char *section_;
  std::vector<int> of_type_;
  std::vector<std::array<int, 2>> tables_;
};

} // namespace gld::auxiliary
