// Package alloc is the collector's view of pages and objects.
//
// Mutators take pages and carve buffers from them in native/, without a lock. This package reads
// what they made, and frees, ages, trims and commits pages.
//
// Who may touch what: whoever takes a page writes its word once. After that only the collector
// does. Layouts are written once, before the first object that has them. An object's size and
// layout never change.
//
// WELL-FORMED: every reference leads to a header with a defined layout, on a page of the
// generation that its colour names.
//
// It is not API.
package alloc
