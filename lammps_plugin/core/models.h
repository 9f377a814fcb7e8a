// The memory models that the fix offers. This is all that the LAMMPS side knows of them.
#pragma once

#include "auxiliary/bath.h"
#include "tabulated/bath.h"

namespace gld {

struct Model {
  const char *name;     // in the fix command
  const char *file;     // what messages call its file
  const char *keywords; // of the fix command
  int restart_format;
  // Collective. Throws std::runtime_error if the file is broken.
  std::unique_ptr<Bath> (*load)(const std::string &path, const Settings &, Communicator &,
                                Threads &);
};

// One rank reads the file, so that a large job does not storm the file system.
template <auto read, auto create>
std::unique_ptr<Bath> load_bath(const std::string &path, const Settings &settings,
                                Communicator &communicator, Threads &threads) {
  decltype(read(path)) contents;
  communicator.fail_together([&] {
    if (communicator.is_root()) contents = read(path);
  });
  contents.each_member([&](auto &member) { communicator.broadcast(member); });
  return create(std::move(contents), settings, communicator, threads);
}

inline constexpr Model models[] = {
    {"table", "kernel file", "tol noise window precision indefinite", tabulated::restart_format,
     load_bath<tabulated::read_kernel, tabulated::create_bath>},
    {"auxiliary", "auxiliary file", "precision", auxiliary::restart_format,
     load_bath<auxiliary::read_model, auxiliary::create_bath>},
};

} // namespace gld
