cmake_minimum_required(VERSION 3.16)
project(linked_list CXX)
set(CMAKE_CXX_STANDARD 17)

find_package(gcd 0.1 REQUIRED)
add_executable(linked_list linked_list.cc)
target_link_libraries(linked_list PRIVATE gcd::gcd) # or gcd::gcd_static
