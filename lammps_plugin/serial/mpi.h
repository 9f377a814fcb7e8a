// For a serial LAMMPS that was installed without its STUBS/mpi.h. It declares the few stand-ins for
// MPI that the plugin calls. LAMMPS's library defines them, and fixes the numbers below.
#pragma once

#define MPI_STUBS

using MPI_Comm = int;
using MPI_Op = int;
using MPI_Request = int;

enum { MPI_INT = 1, MPI_DOUBLE = 3, MPI_BYTE = 5 };
enum { MPI_SUM = 1, MPI_MAX, MPI_MIN };
constexpr void *MPI_IN_PLACE = nullptr;

int MPI_Allreduce(void *from, void *to, int count, int type, MPI_Op, MPI_Comm);
int MPI_Bcast(void *data, int count, int type, int root, MPI_Comm);
int MPI_Comm_dup(MPI_Comm, MPI_Comm *copy);
int MPI_Comm_free(MPI_Comm *);
int MPI_Comm_rank(MPI_Comm, int *rank);
int MPI_Comm_size(MPI_Comm, int *ranks);
int MPI_Finalized(int *answer);
int MPI_Get_library_version(char *text, int *length);
