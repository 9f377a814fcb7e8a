#include "halo.h"

#include <climits>
#include <cstring>
#include <stdexcept>

namespace gld {

Halo::Halo(MPI_Comm world) : comm_(world) {
  MPI_Comm_rank(world, &rank_);
  MPI_Comm_size(world, &ranks_);
  if (ranks_ > 1) MPI_Comm_dup(world, &comm_); // so that no message meets one of LAMMPS's
}

Halo::~Halo() {
  int finalized = 0;
  MPI_Finalized(&finalized);
  if (ranks_ > 1 && !finalized) MPI_Comm_free(&comm_);
}

void Halo::connect(NeighborList &list, std::vector<Bond> &bonds, const std::vector<Owner> &owners) {
  list.column.reserve(list.atom.size() + overhang);
  list.column.resize(list.atom.size());
  const auto each_neighbor = [&](const auto &visit) {
    for (std::size_t k = 0; k < list.atom.size(); ++k) visit(owners[list.atom[k]], list.column[k]);
    for (Bond &bond : bonds)
      if (bond.type) visit(owners[bond.atom], bond.column);
  };
  std::vector<std::pair<int, int>> remote;
  if (ranks_ > 1)
    each_neighbor([&](Owner owner, int &) {
      if (owner.rank != rank_) remote.emplace_back(owner.rank, owner.row);
    });
  std::sort(remote.begin(), remote.end());
  remote.erase(std::unique(remote.begin(), remote.end()), remote.end());

  first_row_ = int(list.first.size()) - 1;
  list.halo_rows = int(remote.size());
  end_row_ = first_row_ + list.halo_rows;
  each_neighbor([&](Owner owner, int &column) {
    column = owner.row;
    if (owner.rank == rank_) return;
    const auto found =
        std::lower_bound(remote.begin(), remote.end(), std::pair(owner.rank, owner.row));
    column = first_row_ + int(found - remote.begin());
  });

  sources_.clear();
  for (const auto &[rank, row] : remote) {
    if (sources_.empty() || sources_.back().rank != rank) sources_.push_back({rank, {}});
    sources_.back().rows.push_back(row);
  }
  if (ranks_ > 1) request_rows();
}

void Halo::reduce(double *values, int count, MPI_Op operation) {
  if (ranks_ == 1) return;
  MPI_Allreduce(MPI_IN_PLACE, values, count, MPI_DOUBLE, operation, comm_);
  ++traffic.sums;
}

char *Halo::room_for(std::vector<char> &buffer, const std::vector<Partner> &partners,
                     std::size_t row_bytes) {
  std::size_t rows = 0;
  for (const auto &partner : partners) rows += partner.rows.size();
  if (buffer.size() < rows * row_bytes) buffer.resize(rows * row_bytes);
  return buffer.data();
}

void Halo::fill_halo(const std::vector<Slice> &slices) {
  if (sources_.empty() && readers_.empty()) return;
  std::size_t row_bytes = 0;
  for (const auto &slice : slices) row_bytes += slice.size;
  char *at = room_for(outgoing_, readers_, row_bytes);
  for (const auto &reader : readers_)
    for (const std::size_t row : reader.rows)
      for (const auto &slice : slices) {
        std::memcpy(at, static_cast<char *>(slice.data) + row * slice.stride, slice.size);
        at += slice.size;
      }
  at = room_for(incoming_, sources_, row_bytes);
  exchange(readers_, outgoing_.data(), sources_, at, row_bytes);
  for (std::size_t row = first_row_; row < std::size_t(end_row_); ++row)
    for (const auto &slice : slices) {
      std::memcpy(static_cast<char *>(slice.data) + row * slice.stride, at, slice.size);
      at += slice.size;
    }
}

template <class Real> void Halo::add_to_owners(Real *values, int size) {
  if (sources_.empty() && readers_.empty()) return;
  Real *halo = values + std::size_t(first_row_) * size;
  auto *at = reinterpret_cast<Real *>(room_for(incoming_, readers_, size * sizeof(Real)));
  exchange(sources_, halo, readers_, at, size * sizeof(Real));
  std::fill(halo, values + std::size_t(end_row_) * size, Real(0));
  for (const auto &reader : readers_)
    for (const std::size_t row : reader.rows)
      for (int i = 0; i < size; ++i) values[row * size + i] += *at++;
}

void Halo::return_halo(float *values, int size) { add_to_owners(values, size); }
void Halo::return_halo(double *values, int size) { add_to_owners(values, size); }

#ifdef MPI_STUBS

// A serial LAMMPS has one rank, and none of the calls below.
void Halo::request_rows() {}
void Halo::exchange(const std::vector<Partner> &, const void *, const std::vector<Partner> &,
                    void *, std::size_t) {}

#else

namespace {
enum Tag { request_tag, data_tag };
}

// Tells each owner which rows it must send. An owner does not know beforehand who will ask, so the
// ranks listen until all requests have arrived (the NBX protocol).
void Halo::request_rows() {
  MPI_Barrier(comm_); // no request of this round may reach a rank that is still in the last
  requests_.resize(sources_.size());
  for (std::size_t i = 0; i < sources_.size(); ++i) {
    MPI_Issend(sources_[i].rows.data(), int(sources_[i].rows.size()), MPI_INT, sources_[i].rank,
               request_tag, comm_, &requests_[i]);
    ++traffic.messages;
    traffic.bytes += sources_[i].rows.size() * sizeof(int);
  }
  traffic.sums += 2;
  readers_.clear();
  MPI_Request barrier = MPI_REQUEST_NULL;
  for (int all_sent = 0, finished = 0; !finished;) {
    int waiting = 0, count = 0;
    MPI_Status status;
    MPI_Iprobe(MPI_ANY_SOURCE, request_tag, comm_, &waiting, &status);
    if (waiting) {
      MPI_Get_count(&status, MPI_INT, &count);
      readers_.push_back({status.MPI_SOURCE, std::vector<int>(count)});
      MPI_Recv(readers_.back().rows.data(), count, MPI_INT, status.MPI_SOURCE, request_tag, comm_,
               MPI_STATUS_IGNORE);
    }
    if (all_sent) {
      MPI_Test(&barrier, &finished, MPI_STATUS_IGNORE);
    } else {
      MPI_Testall(int(requests_.size()), requests_.data(), &all_sent, MPI_STATUSES_IGNORE);
      if (all_sent) MPI_Ibarrier(comm_, &barrier);
    }
  }
  // Sums over the readers then have the same order in every run.
  std::sort(readers_.begin(), readers_.end(),
            [](const Partner &a, const Partner &b) { return a.rank < b.rank; });
}

void Halo::exchange(const std::vector<Partner> &to, const void *out,
                    const std::vector<Partner> &from, void *in, std::size_t row_bytes) {
  // Counting in words of 8 bytes lets one message hold 16 GiB.
  const auto words = [&](const Partner &partner) {
    if (partner.rows.size() * row_bytes / 8 > INT_MAX)
      throw std::length_error("fix gld: the halo of one rank is too large; use more ranks");
    return int(partner.rows.size() * row_bytes / 8);
  };
  requests_.resize(from.size() + to.size());
  MPI_Request *request = requests_.data();
  auto *incoming = static_cast<std::uint64_t *>(in);
  for (const auto &partner : from) {
    MPI_Irecv(incoming, words(partner), MPI_UINT64_T, partner.rank, data_tag, comm_, request++);
    incoming += words(partner);
  }
  const auto *outgoing = static_cast<const std::uint64_t *>(out);
  for (const auto &partner : to) {
    MPI_Isend(outgoing, words(partner), MPI_UINT64_T, partner.rank, data_tag, comm_, request++);
    outgoing += words(partner);
    ++traffic.messages;
    traffic.bytes += 8.0 * words(partner);
  }
  MPI_Waitall(int(requests_.size()), requests_.data(), MPI_STATUSES_IGNORE);
}

#endif

} // namespace gld
