#pragma once

#include <filesystem>
#include <iosfwd>
#include <stdexcept>
#include <string>
#include <vector>

// Finds who holds on to a folder. Each answer is a list for people, and is empty for nobody.
namespace blkcache::setup {

// Work that has to wait until the next boot, or until those users have gone.
class InUse : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Programs that have something in it open, mapped or as their working folder, in any container;
// other mounts of it or in it; sockets that listen in it; NFS exports; and loop devices of its
// files. `bound_as` is the path that it had when those sockets were made.
std::string users_of_folder(const std::filesystem::path& folder,
                            const std::filesystem::path& bound_as);

// The paths in the NFS server's table through which a client can reach something in the folder.
std::vector<std::string> exports_reaching(const std::filesystem::path& folder, std::istream& etab);

// The programs that use the filesystem which is mounted there.
std::string users_of_mount(const std::filesystem::path& target);

// The programs that have this device node open.
std::string users_of_node(const std::filesystem::path& node);

// Throws InUse, unless `users` is empty.
void wait_for_boot_if(const std::string& users, const std::filesystem::path& path);

}  // namespace blkcache::setup
