package gcd

import "strings"

// Snapshot collects the whole heap, and writes its objects and references to a file that Chrome's
// developer tools load, if its name ends in .heapsnapshot. It is a safepoint. Other Threads run on.
func (t *Thread) Snapshot(path string) error {
	if strings.ContainsRune(path, 0) {
		return &failure{ErrBadArgument, "the snapshot's path has a zero byte"}
	}
	return cSnapshot(t, path)
}
