package wasm

import (
	"crypto/sha256"
	"debug/elf"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"syscall"
	"time"
)

const (
	cacheFormat = "v1" // the name of the folder whose entries this version understands
	unusedFor   = 30 * 24 * time.Hour
	day         = 24 * time.Hour
)

// Cache is a folder of built programs, each named after all that it was made from. Any of it may be deleted at any time.
type Cache struct{ folder string }

// OpenCache opens the user's cache. It fails if there is none that the user alone can write to.
func OpenCache() (Cache, error) {
	home, err := os.UserCacheDir()
	if err != nil {
		return Cache{}, err
	}
	folder := filepath.Join(home, "gcd", "wasm", cacheFormat)
	if err := os.MkdirAll(folder, 0o700); err != nil {
		return Cache{}, err
	}
	info, err := os.Stat(folder)
	if err == nil && (info.Mode()&0o222 != 0o200 || int(info.Sys().(*syscall.Stat_t).Uid) != os.Geteuid()) {
		err = fmt.Errorf("%s is not for this user alone to write to", folder)
	}
	return Cache{folder}, err
}

// Path gives the place for a module's program, and whether that is there already.
func (c Cache) Path(binary []byte, library Library) (path string, built bool) {
	self, _ := os.Executable()
	hash := sha256.New()
	_, _ = fmt.Fprintf(hash, "%q", []string{stamp(self), library.stamp(), os.Getenv("CC")})
	hash.Write(binary)
	path = filepath.Join(c.folder, fmt.Sprintf("%x", hash.Sum(nil)))
	info, err := os.Stat(path)
	if err != nil || !isWhole(path) {
		return path, false
	}
	if time.Since(info.ModTime()) > day {
		_ = os.Chtimes(path, time.Time{}, time.Now())
	}
	return path, true
}

// Keep copies a program to the place that Path gave, where it appears whole or not at all.
func (c Cache) Keep(program io.Reader, path string) error {
	if err := os.MkdirAll(c.folder, 0o700); err != nil { // it may have been deleted since it was opened
		return err
	}
	c.prune()
	partial, err := os.CreateTemp(c.folder, ".partial-")
	if err != nil {
		return err
	}
	_, err = io.Copy(partial, program)
	if err = errors.Join(err, partial.Chmod(0o700), partial.Sync(), partial.Close()); err == nil {
		err = os.Rename(partial.Name(), path)
	}
	if err != nil {
		_ = os.Remove(partial.Name())
	}
	return err
}

// prune deletes the programs that have not been run for a month.
func (c Cache) prune() {
	entries, _ := os.ReadDir(c.folder)
	for _, entry := range entries {
		if info, err := entry.Info(); err == nil && time.Since(info.ModTime()) > unusedFor {
			_ = os.RemoveAll(filepath.Join(c.folder, entry.Name()))
		}
	}
}

// isWhole reports whether a program has all its bytes. The table of sections comes last.
func isWhole(path string) bool {
	file, err := elf.Open(path)
	return err == nil && file.Close() == nil
}
