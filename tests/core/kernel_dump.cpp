// Reads the kernel file named on each line of the input, and prints its numbers or its fault.
#include "core/tabulated/kernel_table.h"

#include <iomanip>
#include <iostream>
#include <stdexcept>

int main() {
  for (std::string path; std::getline(std::cin, path);) {
    try {
      const auto kernel = gld::tabulated::read_kernel(path);
      std::cout << std::setprecision(17) << "ok " << kernel.units << ' ' << kernel.dt << ' '
                << kernel.lags << ' ' << kernel.nodes << ' ' << kernel.r_first << ' '
                << kernel.cutoff;
      for (const auto *values : {&kernel.self, &kernel.pair})
        for (const double value : *values) std::cout << ' ' << value;
    } catch (const std::runtime_error &fault) {
      std::cout << fault.what();
    }
    std::cout << std::endl;
  }
}
