package wasm

import (
	"os"
	"strings"
	"testing"
)

// What pkg-config does not know must not be taken from the current folder.
func TestMissingLibrary(t *testing.T) {
	t.Chdir(t.TempDir())
	for _, name := range []string{"gcd.h", "libabsent.a"} {
		if err := os.WriteFile(name, nil, 0o600); err != nil {
			t.Fatal(err)
		}
	}
	if found, err := FindLibrary("absent"); err == nil || !strings.Contains(err.Error(), "install gcd") {
		t.Errorf("found %v: %v", found, err)
	}
}
