// The inner loop of ../neighbor_list.cpp, for one instruction set.
#include "selection.h"

namespace gld::GLD_ISA {

int *append_near(const SortedAtoms &sorted, const int (*ranges)[2], int count, int atom,
                 const double *at, double reach, int *found) {
  const auto [x, y, z, atoms] = sorted;
  const Vec3<double> centre{broadcast(at[0]), broadcast(at[1]), broadcast(at[2])};
  for (int range = 0; range < count; ++range) {
    // Also an empty range is looked at, since in a dilute system most take one group.
    int k = ranges[range][0];
    const int stop = ranges[range][1];
    do {
      const Vec3<double> d{centre.x - load(x + k), centre.y - load(y + k), centre.z - load(z + k)};
      const Group<int> others = load_group(atoms + k);
      const Vector<double> apart = __builtin_convertvector(others - atom, Vector<double>);
      const unsigned near = lanes_below(d.dot(d), broadcast(reach * reach), stop - k) &
                            lanes_below(Vector<double>{}, apart * apart, group);
      store_selected<int>(found, others, near);
      found += __builtin_popcount(near);
    } while ((k += group) < stop);
  }
  return found;
}

constexpr NeighborKernels neighbors{append_near};

} // namespace gld::GLD_ISA

GLD_EXPORT_KERNELS(gld::NeighborKernels, GLD_ISA::neighbors)
