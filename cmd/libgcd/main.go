// Command libgcd is built with -buildmode=c-shared or c-archive, and is then the C library.
package main

import "C"

import _ "gcd.example/gcd.git/internal/placement/embedded"

func main() {}
