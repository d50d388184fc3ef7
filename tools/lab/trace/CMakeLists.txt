find_package(fmt REQUIRED)
find_package(LibArchive REQUIRED)
find_package(ZLIB REQUIRED)

blkcache_part(trace
  SOURCES biosnoop_parser.cpp blkparse_parser.cpp byte_stream.cpp decompress.cpp fio_parser.cpp
          heading.cpp iolog_writer.cpp kernel_parser.cpp layout.cpp line_parser.cpp
          oracle_general.cpp progress_line.cpp reader.cpp row.cpp rwbs.cpp spool.cpp
          table_parser.cpp text.cpp tracepoint_parser.cpp unicode.cpp
          detect/detect.cpp detect/evidence.cpp detect/guess.cpp detect/header_reading.cpp
          detect/table.cpp detect/values.cpp
  FOLDERS detect
  USES config iolog order
  PRIVATE LibArchive::LibArchive ZLIB::ZLIB fmt::fmt)
