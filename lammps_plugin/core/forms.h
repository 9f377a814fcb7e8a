// The forms of the fix command. This is all that the LAMMPS side knows of the memory models.
#pragma once

#include "auxiliary/model.h"
#include "tabulated/kernel_table.h"

namespace gld {

struct Form {
  const char *name;     // in the fix command
  const char *file;     // what messages call its file
  const char *keywords; // of the fix command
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
  const std::string warning = contents.warning;
  std::unique_ptr<Bath> bath = create(std::move(contents), settings, communicator, threads);
  if (!warning.empty()) bath->warnings.push_back(warning);
  return bath;
}

inline constexpr Form forms[] = {
    {"table", "kernel file", "tol noise window precision indefinite",
     load_bath<tabulated::read_kernel, tabulated::create_bath>},
    {"auxiliary", "auxiliary file", "precision",
     load_bath<auxiliary::read_model, auxiliary::create_bath>},
};

// What messages call the bath that states each format. A number keeps its layout for ever.
inline constexpr std::pair<int, const char *> restart_formats[] = {
    {1, "table form"},
    {101, "auxiliary form"},
    {102, "momentum-conserving model"},
    {103, "auxiliary form with bond memory"},
    {104, "momentum-conserving model with bond memory"}};

} // namespace gld
