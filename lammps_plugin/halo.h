// The core's network, over MPI.
//
// LAMMPS's own ghost communication would copy the history and noise of every ghost, also between
// periodic images on one rank. The halo has only those rows of other ranks that the neighbour list
// names, and gets them straight from their owners.
#pragma once

#include "core/pair_list.h"

#include <mpi.h>

namespace gld {

struct Owner {
  int rank, row;
};

class Halo final : public Network {
public:
  struct Traffic {
    double messages = 0, bytes = 0, sums = 0; // sent by this rank
  } traffic;

  explicit Halo(MPI_Comm world);
  ~Halo() override;
  Halo(const Halo &) = delete;
  Halo &operator=(const Halo &) = delete;

  // Collective. Fills in the list's columns from owners[atom].
  void connect(PairList &list, const std::vector<Owner> &owners);

  void share(const std::vector<Slice> &slices) override;
  void sum(double *values, int count) override { reduce(values, count, MPI_SUM); }
  void minimum(double *values, int count) override { reduce(values, count, MPI_MIN); }

  std::size_t bytes() const { return outgoing_.capacity() + incoming_.capacity(); }

private:
  struct Partner {
    int rank;
    std::vector<int> rows; // on the rank that owns them
  };

  void reduce(double *values, int count, MPI_Op operation);
  void announce();

  MPI_Comm comm_;
  int rank_ = 0, ranks_ = 1;
  int first_row_ = 0; // of the halo
  std::vector<Partner> sources_, readers_;
  std::vector<char> outgoing_, incoming_;
  std::vector<MPI_Request> requests_;
};

} // namespace gld
