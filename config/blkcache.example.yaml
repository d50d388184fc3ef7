# An example config for blkcached; see blkcache.yaml(5). Only backing.path is required.
# The other values shown are the defaults. Keys marked "live" change with `blkcache reload`.

backing:
  path: /dev/disk/by-id/YOUR-DEVICE  # a block device, a file or an NBD URI
  # size: 1GiB                       # creates the file, sparse, if it is missing
  read_only: false
  reconnect_wait: 10s                # how long I/O waits for an NBD server to come back
  timeout: 60s                       # how long the store may answer nothing; or off
  sector_size: auto                  # or 512 or 4096: what a kernel device announces
  kind: auto                         # live; or microsd, emmc, ssd, hdd, remote, a file from probe

cache:
  size: 256MiB     # live; less by default on a small machine
  block_size: 4KiB
  policy: auto     # live; `blkcache policies` lists them; with parameters: {name: 2q, kin: 0.25}
  mode: writeback  # live; or writethrough, writearound, deferred (needs a journal), unsafe
  readahead: 1MiB       # live; 0 turns it off
  sequential_cutoff: 0  # live; streams longer than this bypass the cache; 0 is off
  shadows: true         # live; small trial caches, which `auto` and `blkcache advise` need
  warm_file: off        # or a path, to remember which blocks were hot across restarts

writeback:             # all live; backing.kind gives the defaults of the first three
  # order: benefit     # or cluster or evict
  # erase_block: 4MiB  # dirty blocks within one erase block go out together
  # dirty_limit: 98%   # background write-back starts above this share of the cache
  max_age: 30s         # or off

flash_tier:         # copies of blocks on a local SSD, for a slow or remote backing store
  path: off         # or a file or a block device
  # size: 8GiB      # creates the file; the default is all of an existing one
  policy: larc
  overwrite: false  # live; true takes over a file or device that blkcached has not labelled

journal:            # makes a flush one sequential write, and writes the backing store late and in order
  path: off         # or a file or a block device
  # size: 256MiB    # creates a missing file; the default for an existing one is all of it
  overwrite: false  # live; true takes over a file or device that blkcached has not labelled

# Without nbd.listen, nbd.device or ublk.enabled, NBD is served on nbd.sock in the runtime folder.
nbd:
  # listen: unix:/run/blkcache/nbd.sock  # or 127.0.0.1:10809, or a list
  # export: disk                         # a name for the export, beside the empty one
  device: off                            # auto or /dev/nbdN attaches the kernel's NBD client
  tls: off                               # or {certificate: FILE, key: FILE, ca: FILE}
  insecure: false                        # true lets anyone in from beyond loopback
ublk:
  enabled: false  # true makes /dev/ublkbN
  id: auto

# link: /dev/blkcache/NAME  # a stable path to the kernel device

control:
  # socket: /run/blkcache/control.sock
  metrics: off  # a read-only listener for Prometheus, such as 127.0.0.1:9469

workers: auto

log:
  level: info  # live
