package wasm

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
)

// Library is an installed gcd.
type Library struct {
	Include string // the folder of gcd.h
	Archive string // the static library
}

// FindLibrary looks for the library "gcd" or "gcd-client": where this command is installed or was built, then
// where pkg-config says, and then in the usual places.
func FindLibrary(name string) (Library, error) {
	var found Library
	has := func(include, lib string) bool {
		found = Library{filepath.Clean(include), filepath.Join(lib, "lib"+name+".a")}
		return include != "" && lib != "" && exists(filepath.Join(include, "gcd.h")) && exists(found.Archive)
	}
	if self, err := os.Executable(); err == nil {
		if here := filepath.Dir(self); has(here+"/../include", here+"/../lib") || has(here+"/../native", here+"/lib") {
			return found, nil
		}
	}
	ask := func(variable string) (folder string) {
		if answer, _ := exec.Command("pkg-config", "--variable="+variable, name).Output(); len(bytes.TrimSpace(answer)) > 0 {
			folder, _ = filepath.Abs(string(bytes.TrimSpace(answer)))
		}
		return folder
	}
	if has(ask("includedir"), ask("libdir")) || has("/usr/local/include", "/usr/local/lib") || has("/usr/include", "/usr/lib") {
		return found, nil
	}
	return Library{}, fmt.Errorf("cannot find gcd.h and lib%s.a; install gcd's Debian package or tarball, or run `make install` "+
		"in its source and set PKG_CONFIG_PATH", name)
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}

// stamp changes when any of the files does.
func stamp(paths ...string) (text string) {
	for _, path := range paths {
		if info, err := os.Stat(path); err == nil {
			text += fmt.Sprintln(path, info.Size(), info.ModTime().UnixNano())
		}
	}
	return text
}

func (l Library) stamp() string {
	return stamp(l.Archive, filepath.Join(l.Include, "gcd.h"), filepath.Join(l.Include, "gcd_inline.h"))
}
