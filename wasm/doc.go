// Package wasm compiles WebAssembly modules into programs that run on gcd. Package module validates a module,
// package translate turns it into C, and this one has the system's C compiler build that, and keeps the results.
// Package wast runs test scripts. None of them is part of the libraries.
package wasm
