# find_package(gcd) gives gcd::gcd and gcd::gcd_static, which hold the collector, and gcd::client and
# gcd::client_static, which use the daemon's.
get_filename_component(_gcd_prefix "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)
if(NOT EXISTS "${_gcd_prefix}/include/gcd.h") # this file was found through a link, such as /lib on a merged /usr
  get_filename_component(_gcd_prefix "${CMAKE_CURRENT_LIST_DIR}" REALPATH)
  get_filename_component(_gcd_prefix "${_gcd_prefix}/../../.." ABSOLUTE)
endif()

function(_gcd_import name kind file)
  if(NOT TARGET gcd::${name})
    add_library(gcd::${name} ${kind} IMPORTED)
    set_target_properties(gcd::${name} PROPERTIES
      IMPORTED_LOCATION "${_gcd_prefix}/lib/${file}"
      INTERFACE_INCLUDE_DIRECTORIES "${_gcd_prefix}/include"
      INTERFACE_LINK_LIBRARIES pthread)
  endif()
endfunction()

_gcd_import(gcd SHARED libgcd.so.0)
_gcd_import(gcd_static STATIC libgcd.a)
_gcd_import(client SHARED libgcd-client.so.0)
_gcd_import(client_static STATIC libgcd-client.a)
