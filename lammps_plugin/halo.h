// The core's communicator, over MPI.
//
// LAMMPS's own ghost communication would copy the state of every ghost, also between
// periodic images on one rank. The halo has only those rows of other ranks that the neighbour list
// names, and gets them straight from their owners.
#pragma once

#include "core/common/neighbor_list.h"

#include <mpi.h>

namespace gld {

struct Owner {
  int rank, row;
};

class Halo final : public Communicator {
public:
  struct Traffic {
    double messages = 0, bytes = 0, sums = 0; // sent by this rank
  } traffic;

  explicit Halo(MPI_Comm world);
  ~Halo() override;
  Halo(const Halo &) = delete;
  Halo &operator=(const Halo &) = delete;

  // Collective. Fills in the columns of the list and of the bonds from owners[atom].
  void connect(NeighborList &list, std::vector<Bond> &bonds, const std::vector<Owner> &owners);

  void fill_halo(const std::vector<Slice> &slices) override;
  void return_halo(float *values, int size) override;
  void return_halo(double *values, int size) override;
  void sum(double *values, int count) override { reduce(values, count, MPI_SUM); }
  void minimum(double *values, int count) override { reduce(values, count, MPI_MIN); }
  int rank() const override { return rank_; }
  void broadcast_bytes(void *data, std::size_t bytes, int root) override {
    MPI_Bcast(data, int(bytes), MPI_BYTE, root, comm_);
  }

  std::size_t bytes() const { return outgoing_.capacity() + incoming_.capacity(); }

private:
  struct Partner {
    int rank;
    std::vector<int> rows; // on the rank that owns them
  };

  void reduce(double *values, int count, MPI_Op operation);
  void request_rows();
  template <class Real> void add_to_owners(Real *values, int size);
  // Sends `out` to the partners `to`, and fills `in` from the partners `from`.
  void exchange(const std::vector<Partner> &to, const void *out, const std::vector<Partner> &from,
                void *in, std::size_t row_bytes);
  static char *room_for(std::vector<char> &buffer, const std::vector<Partner> &partners,
                        std::size_t row_bytes);

  MPI_Comm comm_;
  int rank_ = 0, ranks_ = 1;
  int first_row_ = 0, end_row_ = 0; // of the halo
  std::vector<Partner> sources_;    // the ranks that own this rank's halo rows
  std::vector<Partner> readers_;    // the ranks whose halo holds rows of this one
  std::vector<char> outgoing_, incoming_;
  std::vector<MPI_Request> requests_;
};

} // namespace gld
