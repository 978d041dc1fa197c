package test

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func library() string { return filepath.Join(prefix(), "lib", "libgcd.so") }

func TestHeaderCompilesCleanly(t *testing.T) {
	source := writeFile(t, filepath.Join(t.TempDir(), "host.c"), "#include <gcd.h>\nint main(void) { return !gcd_open(0); }\n")
	for _, compiler := range [][]string{
		{"gcc", "-std=c11"}, {"clang", "-std=c11"}, {"g++", "-std=c++17", "-xc++"}, {"clang++", "-std=c++17", "-xc++"},
	} {
		run(t, compile(t, "header-"+compiler[0], "gcd", append(compiler, "-pedantic", "-Wconversion", "-Wshadow", source)...))
	}
}

func TestEveryFunctionIsExportedAndNothingElse(t *testing.T) {
	var exported []string
	for line := range strings.Lines(run(t, "nm", "-D", "--defined-only", library())) {
		name := strings.Fields(line)[2]
		exported = append(exported, name)
		if !strings.HasPrefix(name, "gcd_") || strings.HasPrefix(name, "gcd_embedded") {
			t.Errorf("the library exports %s", name)
		}
	}
	header, err := os.ReadFile(filepath.Join(prefix(), "include", "gcd.h"))
	if err != nil {
		t.Fatal(err)
	}
	declared := regexp.MustCompile(`(?m)^(?:GCD_INLINE|const|void|bool|size_t|uint\d+_t|gcd_\w+) [^(\n]*\b(gcd_\w+)\(`).FindAllStringSubmatch(string(header), -1)
	if len(declared) < 20 {
		t.Fatalf("found only %d functions in gcd.h", len(declared))
	}
	for _, match := range declared {
		if !slices.Contains(exported, match[1]) {
			t.Errorf("the library lacks %s", match[1])
		}
	}
}

// fastPath returns the mnemonics from a function's entry to its first return, with no branch taken.
func fastPath(t *testing.T, file, function string) []string {
	t.Helper()
	listing := run(t, "objdump", "--no-show-raw-insn", "--disassemble="+function, file)
	var path []string
	for _, match := range regexp.MustCompile(`(?m)^ *[0-9a-f]+:\t(\w+)`).FindAllStringSubmatch(listing, -1) {
		if path = append(path, match[1]); strings.HasPrefix(match[1], "ret") {
			return path
		}
	}
	t.Fatalf("%s never returns:\n%s", function, listing)
	return nil
}

func TestLoadBarrierHasOneBranch(t *testing.T) {
	dir := t.TempDir()
	source := writeFile(t, filepath.Join(dir, "load.c"),
		"#include <gcd.h>\nvoid *inlined(gcd_thread *t, gcd_slot *slot) { return gcd_load(t, slot); }\n")
	paths := map[string][]string{"the exported symbol": fastPath(t, library(), "gcd_load")}
	for _, compiler := range []string{"gcc", "clang"} {
		object := filepath.Join(dir, compiler+".o")
		run(t, compiler, "-O2", "-fcf-protection=none", "-c", "-I"+filepath.Join(prefix(), "include"), "-o", object, source)
		paths[compiler] = fastPath(t, object, "inlined")
	}
	for name, path := range paths {
		rest := slices.DeleteFunc(slices.Clone(path), func(mnemonic string) bool { return mnemonic == "mov" })
		if !slices.Equal(rest, []string{"test", "jne", "ret"}) || len(path) > 5 {
			t.Errorf("%s: the fast path is %v", name, path)
		}
	}
}
